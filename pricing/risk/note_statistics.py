"""What may become of a note, under the pricing measure.

Each figure is the undiscounted price of a note with the same dates that pays something else, and so
has that price's true error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.market.curves import ZERO
from pathprice.pricing.methods.common.outcome import NOTHING, Estimate
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.note import Leg, Note
from pathprice.pricing.schema.methods import Auto
from pathprice.pricing.schema.result import Figure, NoteStatistics

LOOSER = 20  # than the price's tolerance, as a share of the notional
FINEST, COARSEST = 1e-6, 5e-3


def figure_tolerance(job: Job) -> float:
    """Gives the tolerance of a figure that goes beside the price, as a share of its size."""
    return min(max(LOOSER * job.tolerance / job.problem.scale, FINEST), COARSEST)


def note_statistics(job: Job, note: Note, devices: Dispatcher) -> tuple[NoteStatistics, bool]:
    """Gives the statistics, and tells whether every figure is as accurate as was aimed at."""
    tolerance = figure_tolerance(job)
    settings = Auto() if isinstance(job.request.method, Auto) else job.refining
    met = True

    def figure(variants: list[Note], size: float = 1.0) -> Figure:
        nonlocal met
        total = NOTHING
        for variant in variants:
            if devices.deadline.remaining() <= 0:
                total = Estimate(size / 2, size / 2)
                break
            dividends = job.problem.dividends and job.problem.dividends.until(variant.expiry)
            problem = replace(
                job.problem, contract=variant, rate=ZERO, scale=size or 1.0, dividends=dividends
            )
            (outcome,) = solve([job.sibling(problem, tolerance * problem.scale, settings)], devices)
            total += Estimate(outcome.price, outcome.error)
        met &= total.error <= 2 * tolerance * (size or 1.0)
        return Figure(value=total.value, error=total.error)

    ones, rows = np.ones(len(note.times)), enumerate(np.eye(len(note.times)))
    knock_in = Figure(value=1.0, error=0.0)
    if not note.knocked_in:
        knock_in = figure([replace(note, knocked=Leg(ones, 1.0, 0.0), intact=Leg(0 * ones, 0, 0))])
    statistics = NoteStatistics(
        knock_in=knock_in,
        loss=figure(list(_losses(note, job.problem.scale))),
        expected_life=figure([_unwatched(note, note.times, note.expiry)], note.expiry),
        times=note.times.tolist(),
        redemption=[figure([_unwatched(note, row[: k + 1], 0.0)]) for k, row in rows],
    )
    return statistics, met


def _unwatched(note: Note, redemptions: Array, cash: float) -> Note:
    """Gives the note on its first dates only, paying the same whether it knocks in or not."""
    leg, dates = Leg(redemptions, cash, 0.0), slice(len(redemptions))
    return replace(
        note,
        expiry=float(note.times[dates][-1]),
        times=note.times[dates],
        barriers=note.barriers[dates],
        paid=note.paid[dates],
        watches=np.empty(0),
        knocked_in=True,
        knocked=leg,
        intact=leg,
    )


def _losses(note: Note, notional: float) -> Iterator[Note]:
    """Gives notes that between them pay 1 whenever this one pays less than its notional."""
    short = (note.knocked.redemptions < notional).astype(np.float64)
    above_par = note.barriers[-1] > 1
    intact = Leg(short, float(note.intact.cash < notional), 0.0)
    yield replace(note, knocked=Leg(short, float(not above_par), 0.0), intact=intact)
    if above_par:
        at_par = np.append(note.barriers[:-1], 1.0)
        knocked, intact = Leg(0 * short, 1.0, 0.0), Leg(0 * short, 0.0, 0.0)
        yield replace(note, barriers=at_par, knocked=knocked, intact=intact)
