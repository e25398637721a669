"""Stating a payoff so that it is bounded: a call in shares, and a rebate apart from its option."""

from __future__ import annotations

import numpy as np

from pathprice.pricing.payoff.contracts import ContinuousBarrier, DiscreteBarrier, Payoff

CASH, SHARES = 1, -1


def tilt_for(payoff: Payoff) -> int:
    return SHARES if payoff.asset and (payoff.sign > 0 or not payoff.cash) else CASH


def paid_span(payoff: Payoff, strike: float) -> tuple[float, float]:
    """Gives the interval in which the payoff is paid, from the strike's position."""
    return (strike, np.inf) if payoff.sign > 0 else (-np.inf, strike)


def rebate_parts(barrier: DiscreteBarrier | ContinuousBarrier) -> tuple[Payoff, float]:
    """Gives the rebate as a claim of its own: what it pays if never hit, and what at the hit."""
    if barrier.knock_in:
        return Payoff(1, 0.0, 0.0, barrier.rebate), 0.0
    return Payoff(1, 0.0, 0.0, 0.0), barrier.rebate
