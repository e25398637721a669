"""The scripts for autocallables. x is the log of an asset's performance.

Every row begins with its date's barrier, what redemption pays under each leg, and its knock-in
level. Each draw is one factor on one observation, dividend or point of a curve; the dates between
take pseudo-random numbers, under either sampler.

- Lognormal rows go on with the first of the `watches` within the row, their count, and the branches
  of each bridge; then each asset's drift, deviation and dividend. A watch is a share of its row's
  time. A bridge is left out if its chance of touching the level is below exp(-`rarity`).
- With local volatility a row is a step. It goes on with its length, the root of the time to the
  next draw (if it follows one), and its share of what is left of that time; then each asset's
  carry, dividend and table. Rows for steps twice as long follow.
"""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.compute.terms import NoteTerms
from pathprice.pricing.market.curves import paired_steps, piece_ends
from pathprice.pricing.methods.monte_carlo import smile
from pathprice.pricing.methods.monte_carlo.one_asset import NO_BARRIER
from pathprice.pricing.methods.monte_carlo.script import MOST_STEPS, Script, Tails
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem

LEFT_OUT = 1e-10  # the chance that any bridge left out would have knocked in
MOST_LOCAL_STEPS = 2**18  # times the assets


def why_unsupported(problem: Problem, note: Note) -> str | None:
    if len(np.unique(note.times[note.times > 0])) < np.count_nonzero(note.times):
        return "two observations fall at one time under this day count"
    dates = len(_anchors(problem, note)) + len(note.watches) * isinstance(problem.assets[0], Local)
    if 2 * dates * len(problem.assets) > MOST_LOCAL_STEPS:
        return f"it takes at most {MOST_LOCAL_STEPS // 2} dates times assets"
    return None


def script(problem: Problem, note: Note, steps: int) -> Script:
    note, assets = note.ahead((problem.spots / note.initial).min()), problem.assets
    discounts, anchors = problem.discounts(note.paid), _anchors(problem, note)
    legs = [(leg.cash, leg.slope) for leg in (note.knocked, note.intact)]
    most = [leg.redemptions.max() for leg in (note.knocked, note.intact)]
    unit = float(discounts.max() * max(*most, *(c + s * note.barriers[-1] for c, s in legs))) or 1.0
    deviations = [tails.deviation(asset, note.expiry) for asset in assets]
    knocked, intact = (np.array(legs) * discounts[-1] / unit).tolist()
    terms = NoteTerms(
        len(assets),
        knocked_cash=knocked[0],
        knocked_slope=knocked[1],
        intact_cash=intact[0],
        intact_slope=intact[1],
        level=math.log(note.level) if note.level else -NO_BARRIER,
        rarity=math.log(2 * (1 + len(note.watches)) * len(assets) / LEFT_OUT),
        steps=0,
        nodes=0,
        spread=max(deviations),
        starts=np.log(problem.spots / note.initial),
        loadings=_loadings(getattr(problem.dynamics, "correlation", np.ones((1, 1)))),
        watches=np.empty(0),
    )
    if local := isinstance(assets[0], Local):
        times = paired_steps(np.union1d(anchors, note.watches), 2 * note.expiry / max(steps, 2))
        nodes = smile.table_nodes(len(times) * len(assets), steps)
        terms = terms._replace(steps=len(times), nodes=nodes)
        rows = np.vstack([_steps(problem, note, terms, unit, t) for t in (times, times[1::2])])
    else:
        terms, rows = _leaps(problem, note, terms, unit)
    return Script(
        "LocalNote" if local else "Note",
        terms,
        np.arange(1.0, 1 + len(anchors) * len(assets)),
        unit,
        Tails(np.zeros(1), np.zeros(1), jump=unit),
        None,
        rows,
        sharpness=unit * (1 + np.abs(terms.starts).max() + terms.steps / 8) / terms.spread,
        bias_order=int(local),
        noisy=local,
        most_steps=min(MOST_STEPS, MOST_LOCAL_STEPS // len(assets)),
    )


def _anchors(problem: Problem, note: Note) -> Array:
    curves = [curve for asset in problem.assets for curve in (asset.carry, asset.pieces)]
    paid = problem.dividends.times if problem.dividends else ()
    return np.unique(np.hstack((note.times, paid, piece_ends(curves, note.expiry))))


def _loadings(correlation: Array) -> Array:
    """The first factor is the common one. They change smoothly with the correlation."""
    sizes, directions = np.linalg.eigh(correlation)
    root = (directions * np.sqrt(np.maximum(sizes, 0.0))) @ directions.T
    turn = np.linalg.qr(np.ones((len(root), 1)), mode="complete").Q
    return np.asarray(root @ turn)


def _dates(problem: Problem, note: Note, unit: float, times: Array) -> list[Array]:
    """The columns that every row begins with."""
    barriers, knocked, intact = np.full(len(times), np.inf), *np.zeros((2, len(times)))
    at, worth = np.searchsorted(times, note.times), problem.discounts(note.paid) / unit
    barriers[at], knocked[at], intact[at] = (
        note.barriers,
        worth * note.knocked.redemptions,
        worth * note.intact.redemptions,
    )
    with np.errstate(divide="ignore"):
        logs = np.log([barriers, note.level * np.isin(times, note.watches)])
    barriers, levels = np.clip(logs, -NO_BARRIER, NO_BARRIER)
    return [barriers, knocked, intact, levels]


def _dividends(problem: Problem, note: Note, times: Array) -> Array:
    """Shape (assets, times)."""
    paid = problem.dividends.on(times) if problem.dividends else np.zeros((len(times), 1))
    return np.asarray((paid / note.initial).T)


def _leaps(problem: Problem, note: Note, terms: NoteTerms, unit: float) -> tuple[NoteTerms, Array]:
    times = _anchors(problem, note)
    between = np.setdiff1d(note.watches, times)
    rows, starts = np.searchsorted(times, between), np.append(0.0, times[:-1])
    counts = np.bincount(rows, minlength=len(times))
    columns = _dates(problem, note, unit, times)
    columns += [*np.array([np.cumsum(counts) - counts, counts, np.ceil(np.cbrt(counts + 1))])]
    for asset, paid in zip(problem.assets, _dividends(problem, note, times), strict=True):
        variances = np.maximum(asset.variance.increments(times), 0.0)
        columns += [asset.carry.increments(times) - variances / 2, np.sqrt(variances), paid]
    shares = (between - starts[rows]) / (times - starts)[rows]
    return terms._replace(watches=shares), np.column_stack(columns)


def _steps(problem: Problem, note: Note, terms: NoteTerms, unit: float, times: Array) -> Array:
    anchors, lengths = _anchors(problem, note), np.diff(times, prepend=0.0)
    starts, coarse = np.append(0.0, times[:-1]), len(times) < terms.steps
    left = anchors[np.searchsorted(anchors, times)] - starts
    opening = np.sqrt(left) * np.isin(starts, np.append(0.0, anchors))
    columns = [*_dates(problem, note, unit, times), lengths, opening, lengths / (left + 1e-300)]
    for asset, paid in zip(problem.assets, _dividends(problem, note, times), strict=True):
        table = smile.tables(asset, times, int(terms.nodes), terms.spread, coarse=coarse)
        columns += [asset.carry.increments(times), paid, table]
    return np.column_stack(columns)
