"""One request beside the truth."""

import sys
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pathprice
from pathprice.pricing.methods.table import cheapest_first
from pathprice.pricing.requests.resolution import resolve
from tests.audit.cases import Cell, case
from tests.audit.quadrature import transform_quadrature

SECONDS = 0.3  # for the price; the truth gets up to five times that
SHARP = 1 / 60  # of the estimate; a truth this good can tell whether that is 30 times too wide
ROUNDING = 1e-12  # of the scale


class Truth(NamedTuple):
    price: float
    uncertainty: float
    source: str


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
    """Gives None if the method refuses the request as beyond it, or nothing can judge it."""
    request, scale = case(cell, seed)
    (result,) = pathprice.price_batch([request | {"time_limit": seconds}])
    if isinstance(result, pathprice.Failure):
        fault = result.detail[0]
        past_a_limit = "steps" in fault.loc or "at most" in fault.msg
        assert past_a_limit or fault.type in ("unsupported", "arbitrage"), (cell, seed, fault)
        return None
    if not (truth := truth_of(request, result, scale, seconds)):
        return None
    figures = abs(result.price - truth.price), result.error.estimate, truth.uncertainty
    return Trial(
        cell,
        seed,
        *(figure / scale for figure in figures),
        result.error.tolerance_met,
        result.error.kind == "statistical",
        truth.source != cell.method,
    )


def truth_of(request, result, scale, seconds):
    """Prices by the cheapest other method, a hundred times tighter.

    If that is not sharp in its time, the same method runs finer or on another seed, which cannot
    show a mistake common to its levels. An estimate that is a distance from another method's price
    gets neither that method nor its own.
    """
    own, problem = result.method.type, resolve(pathprice.PriceRequest(**request))
    tighter = max(result.error.estimate / 100, ROUNDING * scale / 10)
    able = [method for method in cheapest_first(problem) if not method.objection(problem)]
    others = [method.name for method in able if method.name not in (own, "lattice", "monte_carlo")]
    if own == "fourier" and result.method.scheme == "cos":
        if problem.model in ("heston", "bates", "svjj"):
            return Truth(*transform_quadrature(request["model"], problem), "quadrature")
        attempts = [(name, 4) for name in others if name != "pseudospectral"]
    elif own == "lattice" or (own == "pseudospectral" and not able[0].variance_axis):
        # Collocation's estimate is a distance from the first method too.
        attempts = [(name, 4) for name in others[1:] if name != "pseudospectral"]
    elif own == "monte_carlo" and others:
        attempts = [(others[0], 4)]
    else:
        attempts = [(name, 1) for name in others[:1]] + [(own, 4)]
    found = []
    for name, share in attempts:
        fields = {"method": name, "tolerance": tighter, "time_limit": share * seconds}
        (other,) = pathprice.price_batch([request | fields])
        if isinstance(other, pathprice.Failure):
            continue
        slack = 1.6 if other.error.kind == "statistical" else 1.0
        found.append(Truth(other.price, slack * other.error.estimate, name))
        sharp = other.error.estimate <= max(SHARP * result.error.estimate, ROUNDING * scale)
        if sharp or result.error.kind == "rounding":
            break
    return min(found, key=lambda truth: truth.uncertainty, default=None)


def trials_of(cell, wanted, seconds=SECONDS):
    """Seeds are drawn until the method has taken that many requests."""
    found = filter(None, (trial(cell, seed, seconds) for seed in range(20 * wanted + 20)))
    trials = list(islice(found, wanted))
    for miss in (t for t in trials if t.excess > (1.6 if t.statistical else 1)):
        print(miss, file=sys.stderr, flush=True)
    return trials
