"""A price with all that goes beside it: Greeks, a note's statistics, the time value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pathprice.pricing.compute.dispatch import Dispatcher, within
from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.payoff.contracts import sign_of
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.pipeline.plain import american_greeks
from pathprice.pricing.risk.cash_flows import cash_flows
from pathprice.pricing.risk.greeks import greeks
from pathprice.pricing.risk.note_statistics import note_statistics

PRICE_SHARE = 0.6  # of the time, when Greeks follow
PRICE_SHARE_BEFORE_STATISTICS = 0.85
STATISTICS_SHARE = 0.3  # of what is left, when Greeks follow


def price(jobs: Sequence[Job], devices: Dispatcher) -> list[Outcome]:
    """Prices one job, or several that share a batch key.

    It leaves time for what `completed` adds.
    """
    share = PRICE_SHARE_BEFORE_STATISTICS if _wants_statistics(jobs[0]) else 1.0
    more_follow = any(job.request.greeks or job.request.cash_flows for job in jobs)
    with within(devices, PRICE_SHARE if more_follow else share):
        return solve(jobs, devices)


def _wants_statistics(job: Job) -> bool:
    return isinstance(job.problem.contract, Note) and job.request.statistics


def completed(job: Job, outcome: Outcome, devices: Dispatcher) -> tuple[Outcome, dict[str, Any]]:
    """Gives the result's further fields: Greeks, statistics, cash flows, a vanilla's time value."""
    instrument, contract = job.request.instrument, job.problem.contract
    fields: dict[str, Any] = {}
    warnings: list[str] = []
    if isinstance(instrument, Vanilla):
        gain = sign_of(instrument.right) * (job.request.market.spots[0] - instrument.strike)
        intrinsic = gain if gain > 0 else 0.0
        fields = {"intrinsic_value": intrinsic, "time_value": outcome.price - intrinsic}
    elif isinstance(contract, Note) and _wants_statistics(job):
        with within(devices, STATISTICS_SHARE if job.request.greeks else 1.0):
            fields["statistics"], met = note_statistics(job, contract, devices)
        warnings += ["some statistics are coarse; see their errors, or raise time_limit"] * (
            not met
        )
    elif isinstance(contract, Program) and job.request.cash_flows and job.problem.payments:
        with within(devices, STATISTICS_SHARE if job.request.greeks else 1.0):
            fields["cash_flows"], warnings = cash_flows(
                job, contract, job.problem.payments, devices
            )
    if warnings:
        outcome = replace(outcome, warnings=(*outcome.warnings, *warnings))
    if job.request.greeks and (quick := american_greeks(job.request, devices)):
        fields["greeks"] = quick
    elif job.request.greeks:
        fields["greeks"], outcome = greeks(job, outcome, devices)
    return outcome, fields
