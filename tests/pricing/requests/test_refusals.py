"""Bad input names its field and a way forward."""

import math

import pytest

import pathprice
from tests.helpers import AMERICAN, BARRIER, HESTON, MERTON, SVJJ, request_for

VANILLA, BASKET = {"type": "vanilla"}, {"type": "basket", "combine": "sum"}
FRACTIONAL = {"type": "fractional", "volatility": 0.2, "hurst": 0.7}
VASICEK = {"type": "vasicek", "r0": 0.03, "kappa": 0.2, "theta": 0.04, "sigma": 0.01}
BOND_OPTION = {"type": "bond_option", "maturity": 2}
BERMUDAN = {"exercise": "bermudan", "exercise_times": 4}
NOT_A_CORRELATION = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
NIG = {"type": "nig", "alpha": 10, "beta": -3, "delta": 0.4}
GAMMA = {"type": "variance_gamma", "sigma": 0.2, "theta": 0.5, "nu": 2}
KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 1,
    "up_probability": 0.5,
    "up_rate": 1,
    "down_rate": 5,
}
FALLING = {"times": [0.5, 1], "implied": [0.3, 0.1]}


@pytest.mark.parametrize(
    ("instrument", "options", "loc", "advice"),
    [
        ({**VANILLA, "strik": 1}, {}, "instrument.strik", "did you mean `strike`"),
        ({**VANILLA, "strike": True}, {}, "instrument.strike", "valid number"),
        ({**VANILLA, "strike": "100"}, {}, "instrument.strike", "valid number"),
        ({**VANILLA, "strike": math.nan}, {}, "instrument.strike", "finite"),
        ({**VANILLA, "strike": -1}, {}, "instrument.strike", "bachelier"),
        ({**VANILLA, "expiry": -1}, {}, "instrument.expiry", "greater than or equal to 0"),
        ({**VANILLA, "expiry": "2027-06-18"}, {}, "instrument.expiry", "valuation_date"),
        ({**VANILLA, "exercise_times": 4}, {}, "instrument.exercise_times", "bermudan"),
        ({"type": "swap"}, {}, "instrument.type", "vanilla"),
        ({**BARRIER, "lower": None}, {}, "instrument.lower", "upper"),
        ({**BARRIER, "upper": 70}, {}, "instrument.lower", "below upper"),
        ({**BARRIER, "monitoring": 10**9}, {}, "instrument.monitoring", "20000"),
        ({**BARRIER, "monitoring": [0.5, 0.2]}, {}, "instrument.monitoring.1", "rising"),
        ({**BARRIER, "monitoring": [0.5, 2]}, {}, "instrument.monitoring.1", "after the expiry"),
        ({**BARRIER, "monitoring": 3, "lower": [1, 2]}, {}, "instrument.lower", "one for each"),
        ({"type": "asian", "fixings": []}, {}, "instrument.fixings", "past_fixings"),
        (VANILLA, {"market": {"spot": math.inf}}, "market.spot", "finite"),
        (VANILLA, {"market": {"spot": 0}}, "market.spot", "above 0"),
        (VANILLA, {"market": {"foreign_rate": 0.01}}, "market.foreign_rate", "fx"),
        (VANILLA, {"model": {"volatility": 25}}, "model.volatility", "20% is 0.2"),
        (VANILLA, {"model": {"volatility": FALLING}}, "model.volatility.implied.1", "0.212132"),
        (VANILLA, {"assets": 2}, "market.spot", "basket"),
        (VANILLA, {"tolerance": 0}, "tolerance", "greater than 0"),
        (VANILLA, {"greeks": ["cross_gamma"]}, "greeks.0", "drop"),
        (VANILLA, {"method": "grid"}, "method", "use analytic, fourier, path_integral"),
        (
            VANILLA,
            {"method": {"type": "monte_carlo", "paths": 10**15}},
            "method.paths",
            "68719476736",
        ),
        (AMERICAN, {"model": SVJJ, "method": "fourier"}, "method", "use finite_difference"),
        (
            {"type": "asian", "average": "geometric", "fixings": "continuous"},
            {"model": NIG},
            "instrument",
            "give a schedule",
        ),
        (AMERICAN, {"model": MERTON | {"volatility": 0}}, "instrument", "too weak"),
        (VANILLA, {"model": NIG | {"beta": 9.5}}, "model.beta", "no finite forward"),
        (VANILLA, {"model": KOU}, "model.up_rate", "no finite forward"),
        (VANILLA, {"model": {"type": "cgmy", "c": 1, "g": 5, "m": 1, "y": 1}}, "model.m", "m > 1"),
        (VANILLA, {"model": GAMMA}, "model.nu", "nu < 1.92308"),
        (VANILLA, {"model": SVJJ | {"jump_correlation": 20}}, "model.jump_correlation", "< 1"),
        (VANILLA, {"model": HESTON | {"v0": -0.1}}, "model.v0", "greater than or equal to 0"),
        (
            VANILLA,
            {"method": {"type": "pseudospectral", "variance_nodes": 9}},
            "method.variance_nodes",
            "drop",
        ),
        ({**BASKET, "exercise": "american"}, {"assets": 4}, "instrument", "at most 3 assets"),
        (AMERICAN, {"model": FRACTIONAL}, "instrument.exercise", "no martingale"),
        (BARRIER, {"model": FRACTIONAL}, "model.type", "use black_scholes"),
        (VANILLA, {"model": FRACTIONAL | {"hurst": 1}}, "model.hurst", "less than 1"),
        (
            VANILLA,
            {"model": FRACTIONAL | {"volatility": {"times": [1], "implied": [0.2]}}},
            "model.volatility.implied",
            "instantaneous",
        ),
        ({"type": "step", "knockout_rate": 1}, {}, "instrument.lower", "upper"),
        (VANILLA, {"model": VASICEK}, "model.type", "zero_bond"),
        (BOND_OPTION, {}, "model.type", "vasicek or cir"),
        (BOND_OPTION, {"model": VASICEK}, "market.spot", "drop"),
        (VANILLA, {"market": {"spot": None}}, "market.spot", "required"),
        (VANILLA, {"market": {"rate": None}}, "market.rate", "required"),
        (BOND_OPTION, {"model": VASICEK | {"type": "cir", "r0": -0.01}}, "model.r0", "0"),
        (BARRIER, {"model": {"type": "bachelier"}}, "model.type", "use black_scholes"),
        (AMERICAN, {"method": "monte_carlo"}, "method", "use analytic"),
        (
            {**BASKET, **BERMUDAN, "exercise_times": 500},
            {"assets": 4},
            "instrument",
            "400 exercise",
        ),
        ({**BASKET, "weights": [1]}, {"assets": 2}, "instrument.weights", "one for each"),
        (BASKET, {"assets": 101}, "market.spot", "100"),
        (BASKET, {"assets": 2, "model": {"correlation": None}}, "model.correlation", "matrix"),
        (
            BASKET,
            {"assets": 3, "model": {"correlation": NOT_A_CORRELATION}},
            "model.correlation",
            "divide",
        ),
        (
            BASKET,
            {"assets": 3, "method": {"type": "grid", "nodes": 9999}},
            "method.nodes",
            "at most 512",
        ),
        (
            BASKET,
            {"assets": 3, "method": {"type": "grid", "nodes": 512}},
            "method.nodes",
            "fewer nodes",
        ),
    ],
)
def test_refusal(instrument, options, loc, advice):
    with pytest.raises(pathprice.RequestError) as refused:
        pathprice.price(request_for(instrument, **options))
    (fault,) = refused.value.detail
    assert ".".join(map(str, fault.loc)) == loc
    assert advice in fault.msg
    assert refused.value.status == 422
