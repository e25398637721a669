"""A simulation's adjoint: exact on smooth payoffs, and with no bias where they jump."""

import numpy as np
import pytest

import pathprice
from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.pricing.compute.code import Freeze
from pathprice.pricing.methods.monte_carlo.adjoint import SweepRun
from pathprice.pricing.methods.monte_carlo.planning import sweep_plans
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.risk.differences import Differences
from tests.helpers import BARRIER, SURFACE, note_request, request_for, script_request

FIVE = ["delta", "gamma", "vega", "theta", "rho"]
SMOOTH = (
    "x = sorted(S / last)",
    "total += sqrt(abs(log(x[0] + 1))) / (i + 1) + exp(-mean(x)) * max(x) / (1 + total)",
    "last = S",
    "pay(min(total, 1.5) - x[1] ** 1.5)",
)


def run_of(request):
    plan = sweep_plans(resolve(pathprice.PriceRequest(**request)), 4)[0]
    return SweepRun(plan, 3, 0.0, curvatures=False)


def test_every_operation_has_the_derivative_of_its_own_paths():
    def swept(spot):
        market = {"spot": [spot, 100], "dividends": [{"time": 0.3, "amount": 2, "asset": 0}]}
        state = {"total": 0, "last": [100, 95]}
        run = run_of(script_request((4, SMOOTH), assets=2, market=market, state=state))
        assert set(run.freezes) == {Freeze.NEVER}
        sums = NumpyBackend().simulate(run.simulation, 0, 64).sum(axis=1) * run.plan.unit
        return sums[0], sums[run.record.slopes] / spot

    assert swept(100)[1] == pytest.approx(
        (swept(100 + 1e-5)[0] - swept(100 - 1e-5)[0]) / 2e-5, rel=1e-6
    )


def test_a_price_that_reaches_a_condition_through_the_state_is_frozen():
    events = ([0.25, 0.5], "total += S"), ([0.75], "pay(S)"), ("expiry", "if total > 200: pay(1)")
    assert run_of(script_request(*events, state={"total": 0})).freezes == [1, 1, 0, 0]


def assert_agree(simulated, exact, usable):
    for name, greek in simulated.greeks.items():
        off = np.abs(np.subtract(greek.value, exact.greeks[name].value))
        assert (off <= 1.6 * np.array(greek.error) + exact.greeks[name].error).all(), name
        assert np.max(greek.error) <= usable * np.abs(greek.value).max(), name


CURVE = {"volatility": {"times": [0.02, 0.3, 2], "instantaneous": [0.3, 0.22, 0.27]}}
DAILY = {"knock_in": {"level": 0.8, "monitoring": 250}, "initial_levels": [100]}
TOMORROW = [
    {"time": 1 / 365, "barrier": 1, "coupon": 0.05},
    {"time": 1, "barrier": 0.9, "coupon": 0.1},
]
JUMPING = {
    "a daily knock-in": note_request(note=DAILY),
    "beside its level": note_request(note=DAILY, market={"spot": 82}),
    "over a curve's points": note_request(note=DAILY, model=CURVE),
    "a day before an observation": note_request(
        note={"observations": TOMORROW, "initial_levels": [100]}
    ),
    "two levels": request_for(BARRIER | {"lower": 60, "upper": 112, "monitoring": 60}),
    "a knock-out that is read often": script_request(
        (100, "if S < 85: stop()"), (4, "pay(S / 10)")
    ),
}


@pytest.mark.parametrize("name", JUMPING)
def test_a_payoff_that_jumps_has_no_bias(name, monkeypatch):
    monkeypatch.delattr(Differences, "find")
    request = JUMPING[name] | {"greeks": FIVE}
    method = {"type": "monte_carlo", "paths": 2**19}
    simulated = pathprice.price(
        request | {"method": method, "greek_tolerance": 1, "time_limit": 600}
    )
    assert_agree(simulated, pathprice.price(request), 1.0 if "level" in name else 0.5)


def test_two_assets_agree_with_the_grid():
    request = note_request(assets=2, note={"knock_in": {"level": 0.75, "monitoring": 40}})
    request |= {"greeks": [*FIVE, "correlation", "cross_gamma"], "greek_tolerance": 0.05}
    assert_agree(
        pathprice.price(request | {"method": "monte_carlo", "tolerance": 0.1}),
        pathprice.price(request),
        0.05,
    )


@pytest.mark.parametrize("is_note", [False, True], ids=["pathwise", "with leaps"])
def test_local_volatility_agrees_with_finite_differences(is_note):
    market = {"quanto": {"rate": 0.02, "fx_volatility": 0.2, "correlation": 0.5}}
    options = {"market": market, "model": {"type": "local_vol", **SURFACE}, "tolerance": 0.05}
    request = request_for({"type": "vanilla", "strike": 92}, **options)
    if is_note:
        request = note_request(note={"knock_in": {"level": 0.75, "monitoring": 40}}, **options)
    request |= {"greeks": ["gradient"], "greek_tolerance": 0.5}
    exact, found = (
        pathprice.price(request | {"method": method}).greeks["gradient"]
        for method in (
            "finite_difference",
            {"type": "monte_carlo", "paths": 2**18, "steps": 8 if is_note else 32},
        )
    )
    for part, name in (("market", "spot"), ("market", "rate"), ("model", "implied_vols")):
        off = np.abs(np.subtract(found.value[part][name], exact.value[part][name]))
        assert (off <= 1.6 * np.array(found.error[part][name]) + exact.error[part][name]).all()
    ours, theirs = (own.value["market"]["quanto"] for own in (found, exact))
    assert ours == pytest.approx(theirs, rel=0.05)
    ours, theirs = (np.array(own.value["model"]["implied_vols"]) for own in (found, exact))
    assert np.abs(ours - theirs).max() <= (0.3 if is_note else 0.05) * np.abs(theirs).max()
