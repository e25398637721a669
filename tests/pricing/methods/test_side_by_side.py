"""Many small trades at once, against the general schemes and exact arithmetic."""

import mpmath
import numpy as np
import pytest

import pathprice
from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.cpu_fallback.library import usable_builds
from pathprice.pricing.methods.analytic.vanillas import Vanillas, inversion_lot, price_lot
from tests.helpers import AMERICAN, BARRIER, agree, price, request_for

BACKENDS = [NumpyBackend(), *(CompiledBackend(name, 2) for name in usable_builds())]


def random_market(draw, expiry):
    market = {
        "rate": draw.uniform(0, 0.08),
        "dividend_yield": draw.choice([0, draw.uniform(0, 0.05)]),
    }
    model = {"volatility": draw.uniform(0.1, 0.6)}
    if draw.random() < 0.25:
        market["rate"] = {
            "times": [0.3 * expiry, expiry],
            "zero_rates": draw.uniform(0.03, 0.05, 2),
        }
        model = {
            "volatility": {
                "times": [expiry / 2, expiry],
                "instantaneous": draw.uniform(0.2, 0.4, 2),
            }
        }
    return {"market": market, "model": model, "tolerance": 10 ** draw.uniform(-4, -2.5)}


def random_barrier(seed):
    draw = np.random.default_rng(seed)
    expiry, dates = draw.uniform(0.1, 2), int(draw.choice([2, 4, 12, 52, 126, 252]))
    levels = [{"lower": draw.uniform(60, 99.5)}, {"upper": draw.uniform(100.5, 160)}]
    terms = {"type": "barrier", "right": draw.choice(["call", "put"]), "expiry": expiry}
    terms |= {"strike": draw.uniform(80, 120), "knock": draw.choice(["in", "out"])}
    terms |= [*levels, levels[0] | levels[1]][seed % 3] | {"rebate": draw.choice([0, 3.0])}
    weekdays = [expiry * k / (dates + 1) for k in range(1, dates + 1) if k % 7 < 5]
    return request_for(
        terms | {"monitoring": dates if seed % 4 else weekdays}, **random_market(draw, expiry)
    )


def random_american(seed):
    draw = np.random.default_rng(seed)
    expiry = draw.uniform(0.05, 2)
    terms = AMERICAN | {"right": draw.choice(["call", "put"]), "expiry": expiry}
    options, times = random_market(draw, expiry), expiry * draw.random(1 + seed % 4)
    times[0] = times[0] if seed % 10 else expiry
    options["market"]["dividends"] = [{"time": t, "amount": draw.uniform(0.1, 2)} for t in times]
    return request_for(terms | {"strike": draw.uniform(70, 130)}, **options)


@pytest.mark.parametrize(
    ("trade", "count"),
    [
        (random_barrier, 60),
        (random_american, 24),
        pytest.param(random_barrier, 3000, marks=pytest.mark.long),
        pytest.param(random_american, 400, marks=pytest.mark.long),
    ],
)
def test_a_batch_covers_the_general_schemes_price(trade, count):
    requests, widths = [trade(seed) for seed in range(count)], []
    results = pathprice.price_batch(requests)
    assert np.mean([bool(result.method.scheme) for result in results]) > 0.5
    for request, result in zip(requests, results, strict=True):
        sharper = max(result.error.estimate / 10, 2e-5 if trade is random_american else 1e-10)
        truth = pathprice.price(request | {"tolerance": sharper, "time_limit": 2})
        assert result.error.tolerance_met
        assert truth.method.scheme is None
        agree(result, truth)
        widths.append(result.error.estimate / max(abs(result.price - truth.price), 1e-12))
    print(f"The median estimate is {np.median(widths):.0f} times the distance")


@pytest.mark.parametrize("trade", [random_barrier, random_american])
def test_a_rows_settings_give_its_price_again(trade):
    requests = [trade(1 + 12 * k) for k in range(12)]
    results = pathprice.price_batch(requests)
    assert any(result.method.scheme for result in results)
    for request, result in zip(requests, results, strict=True):
        again = pathprice.price(request | {"method": result.method})
        assert again.price == pytest.approx(result.price, abs=1e-11)


def test_a_named_scheme_refuses_what_it_cannot_take():
    with pytest.raises(pathprice.RequestError, match=r"method\.scheme: takes only dated barriers"):
        price(BARRIER, method={"type": "path_integral", "scheme": "sinc"})
    with pytest.raises(pathprice.RequestError, match=r"method\.steps: has no meaning"):
        price(AMERICAN, method={"type": "finite_difference", "scheme": "compact", "steps": 9})


def exact_price(sign, spot, strike, time, rate, carry, volatility):
    forward, s = spot * mpmath.exp(mpmath.mpf(carry) * time), volatility * mpmath.sqrt(time)
    d = mpmath.log(forward / strike) / s + s / 2
    legs = forward * mpmath.ncdf(sign * d) - strike * mpmath.ncdf(sign * (d - s))
    return sign * legs * mpmath.exp(-mpmath.mpf(rate) * time)


@pytest.mark.parametrize("backend", BACKENDS, ids=lambda backend: backend.name)
def test_europeans_and_their_volatilities_are_right_to_their_rounding(backend):
    draw, count = np.random.default_rng(1), 700
    time, volatility = 10 ** draw.uniform(-4, 1.2, count), 10 ** draw.uniform(-2, 0.2, count)
    signs, distances = draw.choice([-1.0, 1.0], count), draw.standard_t(2, count).clip(-20, 20)
    strikes = 100 * np.exp((distances * volatility * np.sqrt(time)).clip(-15, 15))
    rates, carries = draw.uniform(-0.02, 0.1, (2, count))
    vanillas = Vanillas(signs, np.full(count, 100.0), strikes, time, rates, carries)
    values, errors = backend.run_lot(price_lot(vanillas, volatility, 0 * time, ()))
    with mpmath.workdps(40):
        exact = [exact_price(*row) for row in np.array([*vanillas, volatility]).T.tolist()]
    assert (np.abs(values - np.array(exact, float)) <= errors).all()
    found, bounds = backend.run_lot(inversion_lot(vanillas, np.array(exact, float)))
    assert (np.abs(found - volatility) <= bounds).all()
    assert np.mean(bounds < 1) > 0.9
    assert np.median(bounds * np.sqrt(time)) < 3e-14
