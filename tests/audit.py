"""Do the estimates hold on random requests? `make audit` runs the long sweep.

Each price is compared with `auto` at a far tighter tolerance: a closed form where there is one, and
else a finer and wider grid or another seed.
"""

import sys
from dataclasses import dataclass

import numpy as np

import pathprice
from tests.random_requests import LEVY, MODELS, random_request

# (kind, method): the range of log₁₀(tolerance / scale)
SWEEPS = {
    ("european", "path_integral"): (-9, -2),
    ("bachelier", "path_integral"): (-9, -2),
    ("continuous_barrier", "path_integral"): (-9, -2),
    ("discrete_barrier", "path_integral"): (-9, -2),
    ("bermudan", "path_integral"): (-9, -2),
    ("american", "path_integral"): (-6, -3),
    ("arithmetic_asian", "path_integral"): (-9, -2),
    ("continuous_lookback", "path_integral"): (-6, -3),
    ("discrete_lookback", "path_integral"): (-9, -2),
    ("step", "path_integral"): (-7, -3),
    ("european, levy", "path_integral"): (-7, -2),
    ("discrete_barrier, levy", "path_integral"): (-6, -2),
    ("continuous_barrier, levy", "path_integral"): (-4, -2),
    ("bermudan, levy", "path_integral"): (-7, -2),
    ("american, levy", "path_integral"): (-5, -2),
    ("arithmetic_asian, levy", "path_integral"): (-6, -2),
    ("discrete_lookback, levy", "path_integral"): (-6, -2),
    ("continuous_lookback, levy", "path_integral"): (-4, -2),
    ("step, levy", "path_integral"): (-4, -2),
    ("european_bond", "path_integral"): (-9, -3),
    ("bermudan_bond", "path_integral"): (-8, -3),
    ("american_bond", "path_integral"): (-6, -3),
    ("note", "path_integral"): (-9, -2),
    ("note, levy", "path_integral"): (-6, -2),
    ("note, dividends", "path_integral"): (-7, -2),
    ("european, dividends", "path_integral"): (-8, -2),
    ("bermudan, dividends", "path_integral"): (-7, -2),
    ("discrete_barrier, dividends", "path_integral"): (-7, -2),
    ("note_on_two", "grid"): (-6, -2),
    ("note_on_three", "grid"): (-4.5, -2),
    ("american_basket", "grid"): (-3.5, -2),
    ("basket", "grid"): (-5, -2),
    ("bermudan_basket", "grid"): (-4.5, -2),
    ("american", "analytic"): (-8, -3),
    ("european, any model", "fourier"): (-9, -3),
    ("european", "finite_difference"): (-5.5, -2.5),
    ("american", "finite_difference"): (-5.5, -2.5),
    ("continuous_barrier", "finite_difference"): (-5.5, -2.5),
    ("european, bates", "finite_difference"): (-4, -2.5),
    ("european, dividends", "finite_difference"): (-5.5, -2.5),
    ("american, dividends", "finite_difference"): (-5, -2.5),
    ("continuous_barrier, dividends", "finite_difference"): (-5, -2.5),
    ("european, local_vol", "finite_difference"): (-5, -2.5),
    ("european, local_vol", "forward_equation"): (-5, -2.5),
    ("european", "pseudospectral"): (-7, -3),
    ("american", "pseudospectral"): (-4.5, -2.5),
    ("european, heston", "pseudospectral"): (-3.5, -2),
    ("european", "monte_carlo"): (-4, -2),
    ("continuous_barrier", "monte_carlo"): (-3.5, -2),
    ("discrete_barrier", "monte_carlo"): (-3.5, -2),
    ("geometric_asian", "monte_carlo"): (-3.5, -2),
    ("basket", "monte_carlo"): (-3.5, -2),
    ("arithmetic_asian", "monte_carlo"): (-4, -2),
    ("continuous_lookback", "monte_carlo"): (-3.5, -2),
    ("discrete_lookback", "monte_carlo"): (-3.5, -2),
    ("step", "monte_carlo"): (-3, -2),
    ("bermudan", "monte_carlo"): (-2.7, -1.5),
    ("bermudan_basket", "monte_carlo"): (-2.7, -1.5),
    ("european, simulated", "monte_carlo"): (-3.7, -2),
    ("discrete_barrier, kou", "monte_carlo"): (-3.3, -2),
    ("continuous_barrier, merton", "monte_carlo"): (-3.3, -2),
    ("continuous_barrier, heston", "monte_carlo"): (-3, -2),
    ("arithmetic_asian, merton", "monte_carlo"): (-3.5, -2),
    ("continuous_lookback, kou", "monte_carlo"): (-3, -2),
    ("note", "monte_carlo"): (-3.5, -2),
    ("note, dividends", "monte_carlo"): (-3.5, -2),
    ("note_on_two", "monte_carlo"): (-3.5, -2),
    ("european, local_vol", "monte_carlo"): (-3, -2),
    ("geometric_asian, fractional", "monte_carlo"): (-3.3, -2),
}


@dataclass(frozen=True)
class Trial:
    seed: int
    off: float
    estimate: float
    uncertainty: float
    met: bool

    def covered(self, slack=1.0):
        return self.off <= slack * self.estimate + self.uncertainty


def trial(kind, method, seed, time_limit):
    """None if the method refuses the request as beyond it."""
    instrument, _, model = kind.partition(", ")
    model = MODELS[seed // 4 % len(MODELS)] if model == "any model" else model
    model = MODELS[seed % 5] if model == "simulated" else model
    model = LEVY[seed % len(LEVY)] if model == "levy" else model
    request = random_request(instrument, seed, model) | {
        "time_limit": time_limit,
        "statistics": False,
    }
    in_cash = (
        request["instrument"].get("pays") == "cash" or "market" not in request or "note" in kind
    )
    scale = 1 if in_cash else np.max(request["market"]["spot"])
    tolerance = float(scale * 10 ** np.random.default_rng(seed).uniform(*SWEEPS[kind, method]))
    settings = {"type": method}
    if method == "monte_carlo":
        settings |= {
            "seed": seed + 1,
            "sampler": ("sobol", "pseudo")[seed % 2],
            "precision": ("double", "double", "single")[seed % 3],
            "variance_reduction": seed % 7 > 0,
        }
    if method == "fourier":
        settings["scheme"] = ("gil_pelaez", "lewis", "carr_madan", "cos")[seed % 4]
    (result,) = pathprice.price_batch([request | {"method": settings, "tolerance": tolerance}])
    if isinstance(result, pathprice.Failure):
        assert result.detail[0].type in ("unsupported", "arbitrage"), (kind, seed, result)
        return None
    estimate = result.error.estimate
    tighter = max(min(tolerance, estimate) / 100, 1e-13 * scale)
    truth = pathprice.price(request | {"tolerance": tighter})
    off = abs(result.price - truth.price)
    return Trial(seed, off, estimate, truth.error.estimate, result.error.tolerance_met)


def trials_of(kind, method, count, time_limit=2):
    return [t for seed in range(count) if (t := trial(kind, method, seed, time_limit))]


def main(count, methods):
    print(f"{'kind':29}{'method':18}{'priced':>7}{'covered':>9}{'met':>6}{'estimate / error':>18}")
    held = True
    for kind, method in (sweep for sweep in SWEEPS if sweep[1] in methods or not methods):
        trials = trials_of(kind, method, count)
        missed = [t.seed for t in trials if not t.covered()]
        ratio = np.median([t.estimate / t.off for t in trials if t.off > t.uncertainty])
        figures = f"{len(trials):7}{len(trials) - len(missed):9}{sum(t.met for t in trials):6}"
        note = f"  missed: {missed}" if missed else ""
        print(f"{kind:29}{method:18}{figures}{ratio:18.1f}{note}", flush=True)
        held &= len(missed) <= (0.02 * count if method == "monte_carlo" else 0)
    return held


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]), sys.argv[2:]))
