"""The built-in contracts that change on dates only, written as programs."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    Average,
    BasketOption,
    Bermudan,
    Contract,
    DiscreteBarrier,
    European,
    Extreme,
    Payoff,
)
from pathprice.pricing.payoff.expressions import (
    TRUE,
    Node,
    Op,
    apply,
    both,
    choose,
    exp,
    greatest,
    known,
    leaf,
    least,
    less,
    log,
    total,
)
from pathprice.pricing.payoff.note import Leg, Note
from pathprice.pricing.payoff.program import HOLDER, Event, Payout, Program, price, state


def program_of(contract: Contract, spots: Array) -> Program:
    """Gives the program of a dated contract, as it is after today's fixings."""
    match contract:
        case Program():
            return contract
        case European(payoff, expiry):
            return Program([at_expiry(expiry, paid_by(payoff, price()))])
        case Bermudan(payoff, _, times):
            return _exercisable(times, paid_by(payoff, price()))
        case BasketOption(payoff, _, combine, weights, times, american=False):
            return _exercisable(times, paid_by(payoff, _basket(combine, weights)))
        case DiscreteBarrier():
            return _barrier(contract)
        case Average(times=np.ndarray() as times):
            return average(
                contract, times, np.append(0.0, np.full(len(times), 1 / len(times))), 1.0
            )
        case Extreme(times=np.ndarray() as times):
            return lookback(contract, times, price())
        case Note():
            return _note(contract.ahead((spots / contract.initial).min()))
    raise TypeError(f"{contract.product} does not change on dates only")


def paid_by(payoff: Payoff, level: Node) -> Node:
    amount = (level * payoff.asset if payoff.asset else known(0.0)) + payoff.cash
    if payoff.asset * payoff.sign > 0 and not payoff.jump:
        return greatest(amount, 0.0)
    return both(
        less(payoff.strike, level) if payoff.sign > 0 else less(level, payoff.strike), amount
    )


def at_expiry(expiry: float, amount: Node) -> Event:
    return Event(np.array([expiry]), payouts=[Payout(amount)])


def is_between(lower: Array | float, upper: Array | float, level: Node) -> Node:
    """Tells whether a price is strictly between two levels, which are 0 and infinite if absent."""
    is_above = less(lower, level) if np.any(lower) else TRUE
    return both(is_above, less(level, upper) if np.isfinite(upper).any() else TRUE)


def average(option: Average, times: Array, shares: Array, spot: float) -> Program:
    """Gives an Asian whose fixings to come have these shares. The first is the spot's, today."""
    weights, fixing = option.future_weight * shares, price()
    fixing, today = (log(fixing), math.log(spot)) if option.geometric else (fixing, spot)
    fixings = Event(times, {0: fixing * weights[1:] + state(0)})
    mean = exp(state(0)) if option.geometric else state(0)
    excess = price() - mean if option.strike is None else mean - option.strike
    last = at_expiry(option.expiry, greatest(excess * option.sign, 0.0))
    return Program([fixings, last], (option.past + weights[0] * today,))


def lookback(option: Extreme, times: Array, seen: Node) -> Program:
    """Gives a lookback that keeps the furthest of the prices `seen`, as a logarithm."""
    further = greatest if option.side > 0 else least
    watches = Event(times, {0: further(state(0), log(seen))})
    gain = (exp(state(0)) - option.level) * option.side
    last = at_expiry(option.expiry, gain + option.cash + price() * option.asset)
    return Program([watches, last], (math.log(option.level),))


def _basket(combine: str, weights: Array) -> Node:
    pairs = [(price(asset), weight) for asset, weight in enumerate(weights.tolist()) if weight]
    if combine == "geometric":
        return exp(total(log(own) * weight for own, weight in pairs))
    terms = [own * weight for own, weight in pairs]
    return total(terms) if combine == "sum" else (greatest if combine == "max" else least)(*terms)


def _exercisable(times: Array, amount: Node) -> Program:
    last = at_expiry(float(times[-1]), amount)
    if len(times) == 1:
        return Program([last])
    exercised = apply(Op.COPY, leaf(Op.CHOICE, 0))
    early = Event(times[:-1], {}, [Payout(both(exercised, amount))], 1 - exercised, (HOLDER,))
    return Program([early, last])


def _barrier(option: DiscreteBarrier) -> Program:
    inside = is_between(option.lower, option.upper, price())
    vanilla = paid_by(option.payoff, price())
    if option.knock_in:
        watches = Event(option.times, {0: choose(inside, state(0), 1.0)})
        amount = choose(less(state(0), 0.5), option.rebate, vanilla)
        return Program([watches, at_expiry(option.expiry, amount)], (0.0,))
    rebates = [Payout(choose(inside, 0.0, option.rebate))] * bool(option.rebate)
    return Program([Event(option.times, {}, rebates, inside), at_expiry(option.expiry, vanilla)])


def _note(note: Note) -> Program:
    worst = least(*(price(asset) / level for asset, level in enumerate(note.initial.tolist())))
    is_intact, is_below = less(state(0), 0.5), less(worst, note.barriers)

    def last_amount(leg: Leg) -> Node:
        return (worst * leg.slope if leg.slope else known(0.0)) + leg.cash

    redemption = choose(is_intact, note.intact.redemptions, note.knocked.redemptions)
    last = choose(is_intact, last_amount(note.intact), last_amount(note.knocked))
    lags = note.paid - note.times
    events = [
        Event(note.watches, {0: choose(less(note.level, worst), state(0), 1.0)}),
        Event(note.times, {}, [Payout(choose(is_below, 0.0, redemption), lags)], is_below),
        Event(note.times[-1:], {}, [Payout(last, lags[-1:])]),
    ]
    return Program([event for event in events if len(event.times)], (0.0,))
