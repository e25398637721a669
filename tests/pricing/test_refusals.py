"""Bad input names its field and a way forward."""

import math

import pytest

import pathprice
from tests.helpers import BARRIER, request_for

VANILLA, BASKET = {"type": "vanilla"}, {"type": "basket", "combine": "sum"}
BERMUDAN = {"exercise": "bermudan", "exercise_times": 4}
NOT_A_CORRELATION = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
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
        (VANILLA, {"greeks": ["delta"]}, "greeks", "drop"),
        (VANILLA, {"method": "grid"}, "method", "use analytic, path_integral, monte_carlo"),
        (
            VANILLA,
            {"method": {"type": "monte_carlo", "paths": 10**15}},
            "method.paths",
            "68719476736",
        ),
        (BARRIER, {"model": {"type": "bachelier"}}, "model.type", "use black_scholes"),
        ({**VANILLA, **BERMUDAN}, {"method": "monte_carlo"}, "method", "use path_integral"),
        ({**BASKET, **BERMUDAN}, {"assets": 4}, "instrument", "at most 3 assets"),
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
