"""Greeks and the gradient, each number with its own true error.

They come from a formula, or from one adjoint sweep. Differences of prices give the rest.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge, within
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.numerics.arrays import Mask
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.numbers import shaped_like
from pathprice.pricing.risk.closed_form import closed_forms
from pathprice.pricing.risk.differences import Differences
from pathprice.pricing.risk.figures import Aim, Figures, Key
from pathprice.pricing.risk.sweeps import sweeps_for
from pathprice.pricing.schema.result import Greek

USABLE, NEGLIGIBLE = 0.1, 0.01  # an error, as a share of the Greek and of a usual one
MOST_RETRIED = 24  # figures that a sweep left coarse, and that differences then try
SHARE_FOR_DIFFERENCES = 0.5  # of the time, if a sweep is to go on after them


def greeks(job: Job, priced: Outcome, devices: Dispatcher) -> tuple[dict[str, Greek], Outcome]:
    """Gives the Greeks that could be had, and the outcome with warnings about the others."""
    names, known = job.request.greeks or (), closed_forms(job.request, job.problem)
    if known and "gradient" not in names:
        return {n: Greek(value=known[n].value, error=known[n].error) for n in names}, priced
    figures, warnings = Figures(job), list[str]()
    for name, own in (known or {}).items():
        if name in figures.named:
            where = figures.places[name].where
            figures.values[where], figures.errors[where] = own.value, own.error
    differences = Differences(job, figures, devices)
    try:
        _find(job, priced, differences, warnings)
    except OutOfTime:
        warnings.append("the time limit ran out on the Greeks; raise time_limit for finer ones")
    except TooLarge:
        warnings.append("finer Greeks would pass the memory limit")
    found = {name: greek for name in figures.names if (greek := _greek(job, figures, name))}
    left_out = [name for name in figures.names if name not in found]
    no_room = {name: why for name, why in differences.no_room.items() if name in left_out}
    warnings += [f"{name} is left out: {why}" for name, why in no_room.items()]
    if missing := [name for name in left_out if name not in no_room]:
        warnings.append(f"left out, as no error bound was reached: {', '.join(missing)}")
    said = *priced.warnings, *dict.fromkeys(warnings), *_shortfalls(job, figures, found)
    return found, replace(priced, warnings=said, greek_scrambles=figures.scrambles())


def _find(job: Job, priced: Outcome, differences: Differences, warnings: list[str]) -> None:
    """Sweeps, takes differences for what the sweeps lack or do badly, and then sweeps on."""
    figures, devices, aim = differences.figures, differences.devices, Aim.sought(job)

    def credit(method: str) -> None:
        warnings.extend([f"the Greeks are from {method}"] * (method != job.method.name))

    def by_differences(wanted: Mask) -> None:
        if wanted.any():
            differences.find(wanted, aim)
            credit(differences.method)

    if not (chosen := sweeps_for(job, priced, figures, aim, devices)):
        return by_differences(np.isinf(figures.errors))
    sweeps, method = chosen
    with within(devices, sweeps.first_share), suppress(OutOfTime, TooLarge):
        sweeps.improve(aim, devices)
    wanted = np.isinf(figures.errors)
    if not wanted.all():
        credit(method)
    hopeless = sweeps.hopeless(Aim.promised(job), devices.deadline.remaining()) & ~wanted
    wanted |= hopeless & (hopeless.sum() <= MOST_RETRIED)
    if not (sweeps.open & figures.missing(aim)).any():
        return by_differences(wanted)
    with within(devices, SHARE_FOR_DIFFERENCES), suppress(OutOfTime):
        by_differences(wanted)
    return sweeps.improve(aim, devices)


def _keys(figures: Figures, name: str) -> list[Key]:
    return [*figures.numbers] if name == "gradient" else [name]


def _greek(job: Job, figures: Figures, name: str) -> Greek | None:
    vectors = figures.values, figures.errors
    wheres = [figures.places[key].where for key in _keys(figures, name)]
    if not all(np.isfinite(vector[where]).all() for vector in vectors for where in wheres):
        return None
    if name != "gradient":
        value, error = ((figures.part(vector, name) + 0.0).tolist() for vector in vectors)
    else:
        value, error = (
            shaped_like(job.request, {path: figures.part(vector, path) for path in figures.numbers})
            for vector in vectors
        )
    return Greek(value=value, error=error)


def _shortfalls(job: Job, figures: Figures, found: dict[str, Greek]) -> list[str]:
    aim, warnings = Aim.promised(job), []
    missing = figures.missing(aim)
    if not missing.any():
        return []
    missed = [
        key
        if isinstance(key, str)
        else "the gradient by " + ".".join(s for s in key if isinstance(s, str))
        for name in found
        for key in _keys(figures, name)
        if missing[figures.places[key].where].any()
    ]
    coarse = [name for name in missed if name in found and _is_coarse(name, found[name], job)]
    if coarse:
        warnings.append(
            f"too coarse to rely on: {', '.join(coarse)}; see their errors. A tighter tolerance "
            "may help, unless the price has a kink here, as with nearly no volatility or time left"
        )
    if missed := [name for name in dict.fromkeys(missed) if name not in coarse]:
        warnings.append(
            f"these miss their aim: {', '.join(missed)}; see their errors, "
            "and raise time_limit or greek_tolerance"
        )
    return warnings


def _is_coarse(name: str, greek: Greek, job: Job) -> bool:
    """Tells whether its error is large beside its own value, and beside any usual one's."""
    problem, (value, error) = job.problem, np.abs(np.array([greek.value, greek.error]))
    on_spots = not isinstance(problem.dynamics, ShortRate)
    spot = float(np.abs(problem.spots).max()) or problem.scale if on_spots else 1.0
    by_spot = {"delta": 1, "vanna": 1, "gamma": 2, "cross_gamma": 2}.get(name, 0)
    usual = problem.scale / spot**by_spot
    return bool(error.max() > max(USABLE * value.max(), NEGLIGIBLE * usual))
