"""A surface from quotes: held-out quotes, forwards, arbitrage, and what is dropped."""

import math
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr

import pathprice
from tests import invented_chains as chains
from tests.helpers import assert_covers

BARE = {"spot": chains.MARKET["spot"], "valuation_date": chains.TODAY}


@cache
def chain():
    return chains.index_chain([20, 91, 365], 31)


@cache
def fitted():
    """Holds every other strike out of the fit. An empty quote is still priced."""
    held = [k // 2 % 2 for k in range(len(chain()))]
    blanked = [
        own | {"bid": 0.0, "ask": 0.0} if out else own
        for own, out in zip(chain(), held, strict=True)
    ]
    return pathprice.surface({"market": BARE, "quotes": blanked})


def on_it(surface, option, **fields):
    request = {"instrument": {"type": "vanilla"} | option, "market": surface.market}
    return pathprice.price(request | {"model": surface.model} | fields)


def test_held_out_quotes_are_priced_inside_their_spreads():
    pairs = zip(chain(), fitted().quotes, strict=True)
    inside = [q["bid"] <= own.model_price <= q["ask"] for q, own in pairs if own.dropped]
    assert len(inside) > 80
    assert np.mean(inside) >= 0.98


def test_parity_gives_the_forwards_and_discounts():
    for own in fitted().forwards:
        years = (own.expiry - chains.TODAY).days / 365
        assert own.forward == pytest.approx(BARE["spot"] * math.exp(0.024 * years), rel=1e-4)
        assert own.discount == pytest.approx(math.exp(-0.036 * years), abs=1e-3)


def test_a_given_rate_is_held():
    surface = pathprice.surface({"market": BARE | {"rate": 0.04}, "quotes": chain()})
    assert surface.forwards[-1].discount == pytest.approx(math.exp(-0.04))


@pytest.mark.parametrize(
    ("method", "tolerance"), [("finite_difference", 0.01), ("monte_carlo", 1.0)]
)
@pytest.mark.parametrize("place", [85, 108, 163])
def test_its_local_volatility_reprices_it(method, tolerance, place):
    quote = fitted().quotes[place]
    option = {"right": quote.right, "strike": quote.strike, "expiry": quote.expiry}
    result = on_it(fitted(), option, method=method, tolerance=tolerance)
    assert result.error.tolerance_met
    assert_covers(result, quote.model_price, 1e-6)


def test_there_is_no_arbitrage_between_or_beyond_the_quotes():
    """Density refuses nothing here, and each smile's is positive far beyond its quotes."""
    request = {"market": fitted().market, "model": fitted().model}
    for days in (3, 50, 200, 900):
        found = pathprice.density(request | {"expiry": chains.TODAY + timedelta(days=days)})
        assert min(found.density) >= 0
        assert np.trapezoid(found.density, found.spots) == pytest.approx(1, abs=0.01)
    model = fitted().model
    years = np.array([(time - chains.TODAY).days / 365 for time in model.times])
    totals = np.array(model.implied_vols) ** 2 * years[:, None]
    assert (np.diff(totals, axis=0) > 0).all()


def test_bucketed_vegas_on_it_add_up_to_vega():
    option = {"right": "put", "strike": 6500.0, "expiry": 0.6}
    greeks = on_it(fitted(), option, greeks=["vega", "gradient"], tolerance=0.05).greeks
    value, error = (
        np.sum(own["model"]["implied_vols"]) for own in dict(greeks["gradient"]).values()
    )
    assert abs(value - greeks["vega"].value) <= error + greeks["vega"].error


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"bid": 9.0, "ask": 8.0}, "crossed"),
        ({"bid": 0.0, "ask": 0.0}, "empty"),
        ({"bid": 0.0}, "one-sided"),
        ({"bid": 900.0, "ask": 901.0}, "stale"),
        ({"expiry": chains.TODAY}, "expired"),
    ],
)
def test_a_bad_quote_is_dropped_with_its_reason_and_spares_the_rest(change, reason):
    quotes = list(chain())
    quotes[87] = quotes[87] | change
    surface = pathprice.surface({"market": BARE, "quotes": quotes})
    assert surface.quotes[87].dropped.startswith(reason)
    assert surface.share_inside >= 0.99


def test_nothing_usable_and_too_many_are_refused():
    crossed = chain()[0] | {"bid": 2.0, "ask": 1.0}
    with pytest.raises(pathprice.RequestError, match="3 crossed"):
        pathprice.surface({"market": BARE, "quotes": [crossed] * 3})
    with pytest.raises(pathprice.RequestError, match="limit is 50,000"):
        pathprice.surface({"market": BARE, "quotes": [crossed] * 50_001})


def test_americans_give_back_the_volatility_that_priced_them():
    market = {"spot": 100.0, "rate": 0.06, "dividends": [{"time": 0.3, "amount": 1.5}]}
    quotes = [
        {"right": right, "strike": float(strike), "expiry": expiry}
        for expiry in (0.2, 0.6)
        for strike in range(80, 125, 5)
        for right in ("call", "put")
    ]
    requests = [{"instrument": {"type": "vanilla", "exercise": "american"} | own} for own in quotes]
    results = pathprice.price_batch(
        requests, market=market, model={"type": "black_scholes", "volatility": 0.3}
    )
    quotes = [
        q | {"bid": r.price - 0.01, "ask": r.price + 0.01}
        for q, r in zip(quotes, results, strict=True)
    ]
    surface = pathprice.surface({"market": market, "exercise": "american", "quotes": quotes})
    near = {"right": "put", "strike": 105.0, "expiry": 0.6, "exercise": "american"}
    assert surface.share_inside >= 0.95
    assert on_it(surface, near, tolerance=2e-3).price == pytest.approx(results[29].price, abs=0.015)


@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("kind", ["spot", "forward"])
def test_fx_quotes_stand_at_their_deltas(kind, is_adjusted):
    wing = {"delta": 0.25, "risk_reversal": -0.012, "butterfly": 0.004}
    conventions = {
        "delta": kind,
        "premium_adjusted": is_adjusted,
        "atm": "delta_neutral",
        "butterfly": "smile",
    }
    market = {"spot": 150.0, "underlying": "fx", "rate": 0.005, "foreign_rate": 0.045}
    smiles = [{"expiry": 1.0, "atm": 0.1, "wings": [wing]}]
    surface = pathprice.surface({"market": market, "fx_quotes": conventions | {"smiles": smiles}})
    forward = 150 * math.exp(-0.04)

    def delta(quote, sign):
        d1 = math.log(forward / quote.strike) / quote.model_vol + quote.model_vol / 2
        d, weight = (d1 - quote.model_vol, quote.strike / forward) if is_adjusted else (d1, 1)
        return sign * weight * ndtr(sign * d) * math.exp(-0.045 * (kind == "spot"))

    put, middle, call = sorted(surface.quotes, key=lambda quote: quote.strike)
    assert [own.model_vol for own in (put, middle, call)] == pytest.approx(
        [0.11, 0.1, 0.098], abs=5e-5
    )
    assert [delta(put, -1), delta(call, 1)] == pytest.approx([-0.25, 0.25], abs=2e-4)
    assert delta(middle, 1) + delta(middle, -1) == pytest.approx(0, abs=2e-4)


def test_a_brokers_strangle_is_repriced():
    wing = {"delta": 0.25, "risk_reversal": -0.03, "butterfly": 0.005}
    fx = {"delta": "forward", "premium_adjusted": False, "atm": "forward", "butterfly": "broker"}
    market = {"spot": 1.0, "underlying": "fx", "rate": 0.0, "foreign_rate": 0.0}
    smiles = [{"expiry": 1.0, "atm": 0.12, "wings": [wing]}]
    surface = pathprice.surface({"market": market, "fx_quotes": fx | {"smiles": smiles}})
    legs = [
        {
            "right": right,
            "strike": math.exp(sign * 0.6744897502 * 0.125 + 0.125**2 / 2),
            "expiry": 1,
        }
        for right, sign in (("call", 1), ("put", -1))
    ]
    flat = {"model": {"type": "black_scholes", "volatility": 0.125}}
    values = [sum(on_it(surface, leg, **own).price for leg in legs) for own in ({}, flat)]
    assert values[0] == pytest.approx(values[1], abs=3e-5)  # half a basis point of volatility


NOISY = {
    "type": "local_vol",
    "times": [0.5, 1.0],
    "strikes": [80.0, 95.0, 99.0, 100.0, 101.0, 120.0],
}


def test_a_surface_whose_points_have_no_arbitrage_is_taken_and_repriced():
    """A cubic spline through these points has a negative density."""
    smile = [0.26, 0.215, 0.2012, 0.1993, 0.1992, 0.2]
    market, model = {"spot": 100.0, "rate": 0.0}, NOISY | {"implied_vols": [smile, smile]}
    for strike, volatility in ((95.0, 0.215), (101.0, 0.1992)):
        request = {
            "instrument": {"type": "vanilla", "right": "call", "strike": strike, "expiry": 1},
            "market": market,
        }
        truth = pathprice.price(
            request | {"model": {"type": "black_scholes", "volatility": volatility}}
        )
        result = pathprice.price(
            request | {"model": model, "method": "finite_difference", "tolerance": 2e-3}
        )
        assert_covers(result, truth.price)


def test_real_arbitrage_is_refused_with_a_pointer():
    smile = [0.26, 0.215, 0.2, 0.23, 0.2, 0.2]
    request = {"instrument": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1}}
    with pytest.raises(pathprice.RequestError, match="/v1/surface"):
        pathprice.price(
            request
            | {
                "market": {"spot": 100, "rate": 0},
                "model": NOISY | {"implied_vols": [smile, smile]},
            }
        )


def test_the_density_takes_bids_and_asks():
    expiry = chains.TODAY + timedelta(days=91)
    quotes = [
        {k: v for k, v in own.items() if k != "expiry"}
        for own in chain()
        if own["expiry"] == expiry
    ]
    found = pathprice.density({"market": chains.MARKET, "expiry": expiry, "quotes": quotes})
    digital = {"type": "digital", "right": "put", "strike": 6500.0, "expiry": expiry}
    truth = pathprice.price({"instrument": digital, "market": chains.MARKET, "model": chains.BATES})
    chance = np.interp(6500, found.spots, found.cumulative)
    assert chance == pytest.approx(truth.price * math.exp(0.036 * 91 / 365), abs=3e-3)
