"""One request beside the truth."""

import sys
from dataclasses import dataclass
from itertools import islice

import pathprice
from pathprice.pricing.methods.table import cheapest_first
from pathprice.pricing.requests.resolution import resolve
from tests.audit.cases import Cell, case

SECONDS = 0.3  # for the price; the truth gets up to five times that
SHARP = 1 / 60  # of the estimate; a truth this good can tell whether that is 30 times too wide
ROUNDING = 1e-12  # of the scale


@dataclass(frozen=True)
class Trial:
    cell: Cell
    seed: int
    off: float
    estimate: float
    uncertainty: float
    """Of the truth. These three are fractions of the scale."""
    met: bool
    statistical: bool
    independent: bool
    """The truth is another method's."""

    @property
    def excess(self):
        """How many estimates the price is surely off."""
        return (self.off - self.uncertainty) / (self.estimate + 1e-300)

    @property
    def decisive(self):
        return self.uncertainty <= max(self.estimate / 3, 1000 * ROUNDING)

    @property
    def overstatement(self):
        """None where the error is rounding, or the truth too rough to say."""
        known = self.off > ROUNDING and self.uncertainty <= SHARP * self.estimate
        return self.estimate / self.off if known else None


def trial(cell, seed, seconds=SECONDS):
    """None if the method refuses the request as beyond it."""
    request, scale = case(cell, seed)
    (result,) = pathprice.price_batch([request | {"time_limit": seconds}])
    if isinstance(result, pathprice.Failure):
        fault = result.detail[0]
        past_a_limit = "steps" in fault.loc or "at most" in fault.msg
        assert past_a_limit or fault.type in ("unsupported", "arbitrage"), (cell, seed, fault)
        return None
    truth = truth_of(request, result, scale, seconds)
    slack = 1.6 if truth.error.kind == "statistical" else 1.0
    figures = abs(result.price - truth.price), result.error.estimate, slack * truth.error.estimate
    return Trial(
        cell,
        seed,
        *(figure / scale for figure in figures),
        result.error.tolerance_met,
        result.error.kind == "statistical",
        truth.method.type != cell.method,
    )


def truth_of(request, result, scale, seconds):
    """By the cheapest other method, a hundred times tighter. If that is not sharp in its time, the
    same method runs finer or on another seed, which cannot show a mistake common to its levels.
    """
    own, problem = result.method.type, resolve(pathprice.PriceRequest(**request))
    tighter = max(result.error.estimate / 100, ROUNDING * scale / 10)
    others = [
        method.name
        for method in cheapest_first(problem)
        if method.name not in (own, "lattice", "monte_carlo") and not method.objection(problem)
    ]
    by_itself = own == "lattice" or (own == "monte_carlo" and others)
    found = []
    for name, share in [(other, 1 + 3 * bool(by_itself)) for other in others[:1]] + [(own, 4)]:
        fields = {"method": name, "tolerance": tighter, "time_limit": share * seconds}
        found.append(pathprice.price(request | fields))
        sharp = found[-1].error.estimate <= max(SHARP * result.error.estimate, ROUNDING * scale)
        if sharp or by_itself or result.error.kind == "rounding":
            break
    return min(found, key=lambda truth: truth.error.estimate)


def trials_of(cell, wanted, seconds=SECONDS):
    """Seeds are drawn until the method has taken that many requests."""
    found = filter(None, (trial(cell, seed, seconds) for seed in range(20 * wanted + 20)))
    trials = list(islice(found, wanted))
    for miss in (t for t in trials if t.excess > (1.6 if t.statistical else 1)):
        print(miss, file=sys.stderr, flush=True)
    return trials
