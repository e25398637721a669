"""The payoff language: what it means, what it refuses, and its limits."""

import math
import random

import numpy as np
import pytest

import pathprice
from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.cpu_fallback.library import usable_builds
from pathprice.pricing.payoff.expressions import evaluated, ordered
from pathprice.pricing.payoff.language.functions import rising
from pathprice.pricing.payoff.program import price
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from tests import references
from tests.helpers import assert_covers, script_request
from tests.random_scripts import Writer, assert_pays_as_the_walker
from tests.tree_walker import payments_on


def refusal_of(*events, **fields):
    with pytest.raises(pathprice.RequestError) as caught:
        resolve(validate(script_request(*events, **fields)))
    return str(caught.value)


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 100), marks=pytest.mark.long)])
def test_random_programs_pay_what_a_tree_walker_does(seeds):
    for backend in (NumpyBackend(), *(CompiledBackend(name, 1) for name in usable_builds())):
        for seed in seeds:
            assert_pays_as_the_walker(backend, seed)


@pytest.mark.parametrize("seed", range(10))
def test_with_no_volatility_a_random_program_pays_along_the_forward(seed):
    script, spots = Writer(seed).script(), np.array([97.0, 113.5, 101.3])
    request = script_request(assets=3, market={"spot": spots}, model={"volatility": 0})
    paid = payments_on(script, lambda t: spots * math.exp(0.03 * t))
    result = pathprice.price(request | {"instrument": script})
    assert result.price == pytest.approx(sum(a * math.exp(-0.05 * t) for t, a in paid), abs=1e-11)


@pytest.mark.parametrize("length", [1, 2, 3, 5, 8, 13, 100])
def test_sorted_sorts(length):
    leaves = [price(k) for k in range(length)]
    values, nodes = np.random.default_rng(length).normal(size=(length, 300)), rising(leaves)
    found = evaluated(ordered(nodes), 0, dict(zip(leaves, values, strict=True)))
    assert (np.array([found[node] for node in nodes]) == np.sort(values, axis=0)).all()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "x = 1\npay(max(S - strik, 0))",
            "line 2, column 13: `strik` is not known; did you mean `strike`?",
        ),
        ("pay(ln(S))", "did you mean `log`?"),
        ("pay(S ^ 2)", "a power is written `**`"),
        ("if S > 1 pay(1)", "line 1, column 10"),
        ("if S = 1: pay(1)", "line 1, column"),
        ("max(S - 100, 0)", "write `pay(...)` round it"),
        ("hit == 1", "to set a name, write `=`"),
        ("strike = 5", "list it in `state`"),
        ("t = 5", "is a given name"),
        ("if S > 100: x = 1\npay(x)", "`x` is set on some branches only"),
        ("pay(levels[i])", "the index is 2, and the vector has 2 entries"),
        ("pay(levels[S > 100])", "must be known before the path"),
        ("pay(levels)", "this is a vector"),
        ("if levels > S: pay(1)", "use `any(...)` or `all(...)`"),
        ("pay(sum(levels * [1, 2, 3]))", "a vector of 2 entries meets one of 3"),
        ("hit = levels", "`hit` holds 1 number(s)"),
        ("pay(1, at=0.1)", "a lag is written `at=t + lag`"),
        ("pay(1, at=t + S)", "must be known before the path"),
        ("pay(1, 2)", "write `pay(amount)`"),
        ("x = pay(1)", "has no value"),
        ("stop", "is a function"),
        ("pay(0,5)", "write `pay(amount)`"),
        ("for k in range(S): pay(1)", "`range` takes whole numbers"),
        ("while 1: pay(1)", "for k in range"),
        ("pay(1 if S > 1else 0)", "put a space"),
        ("pay('1')", "must be a number"),
        ("pay(1e999)", "must be a number"),
        ("import os", "Import is not part of the language"),
        ("__import__('os').system('x')", "a dot is not part of the language"),
        ("eval('1')", "`eval` is not known"),
        ("pay((lambda: 1)())", "Lambda is not part"),
        ("pay(sum([k for k in levels]))", "ListComp is not part"),
        ("pay(f'{S}')", "JoinedStr is not part"),
        ("pay(1)\0", "this character is not part"),
    ],
)
def test_a_mistake_is_refused_at_its_place(text, said):
    names = {"terms": {"strike": 100, "levels": [1, 2]}, "state": {"hit": 0}}
    reason = refusal_of((1, "pass"), (3, text), **names)
    assert reason.startswith("instrument.events.1.do: line ")
    assert said in reason


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("pay(" + "-" * 5000 + "1)", "nested"),
        ("pay(" + "(" * 900 + "1" + ")" * 900 + ")", "nested"),
        ("pay(" + "+".join(["S"] * 2000) + ")", "nested"),
        ("for a in range(10**9): pass", "operations"),
        ("for a in range(999):\n for b in range(999):\n  hit += S", "operations"),
        ("for a in range(999): x = sorted(many * S)", "operations"),
        ("x = 1\n" * 9000, "characters"),
        ("for a in range(900): hit = hit * 0.5 + S * i", "operations"),
    ],
    ids=range(8),
)
def test_a_script_past_a_limit_is_refused(text, said):
    assert said in refusal_of(
        (500, text), ("expiry", "pay(hit)"), terms={"many": [1] * 500}, state={"hit": 0}
    )


def test_mangled_scripts_are_refused_or_resolved():
    draw, outcomes = random.Random(1), set()
    pieces = [
        *"()[]:,.=<>+-*/ \n\t#'\"\\@{}é",
        " if ",
        " else ",
        "1e30",
        "**",
        "S",
        "stop()",
        "not ",
        "9" * 30,
    ]
    for seed in range(400):
        text = "\n".join(Writer(seed).event())
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice([*pieces, "", ""]) + text[at + draw.randint(0, 2) :]
        script = Writer(0).script() | {"events": [{"at": 3, "do": text}]}
        try:
            outcomes.add(type(resolve(validate(script_request(assets=3) | {"instrument": script}))))
        except pathprice.RequestError as error:
            outcomes.add(error.field)
    assert len(outcomes) == 2
    assert "instrument.events.0.do" in outcomes


@pytest.mark.parametrize(
    "text",
    [
        "pay(1 / (S - 100))",
        "pay(log(S - 90))",
        "pay(sqrt(S - 90))",
        "pay(exp(S))",
        "pay(1 / 0)",
        "pay(exp(S / 50))",
    ],
)
def test_a_script_that_can_pay_no_number_is_refused(text):
    assert "events.0.do" in refusal_of(("expiry", text))


def test_a_branch_that_is_not_taken_may_divide_by_zero():
    counting = (4, ["if S > 100:", "    count += 1", "    total += 7"])
    chance = pathprice.price(
        script_request(counting, ("expiry", "pay(7 * (count > 0))"), state={"count": 0, "total": 0})
    )
    for text in (
        "pay(total / count if count > 0 else 0)",
        "if count == 0: stop()\npay(total / count)",
    ):
        request = script_request(counting, ("expiry", text), state={"count": 0, "total": 0})
        for method in ("path_integral", "monte_carlo"):
            result = pathprice.price(request | {"method": method, "tolerance": 0.01})
            assert_covers(result, chance.price, chance.error.estimate)


def test_a_rare_large_payment_is_in_the_estimate():
    request = script_request(
        ("expiry", "if S > 320: pay(1e6)"), method={"type": "monte_carlo", "paths": 4096}
    )
    result = pathprice.price(request)
    assert result.error.standard_error < 1e-6 < result.error.estimate
    assert_covers(result, 1e6 * references.european("call", 320, "cash"))


def test_a_state_that_compounds_has_a_usable_estimate():
    daily = (252, ["wealth *= 1 + 2 * (S / last - 1)", "last = S"])
    request = script_request(daily, ("expiry", "pay(wealth)"), state={"wealth": 100, "last": 100})
    result = pathprice.price(request | {"tolerance": 0.1, "time_limit": 300})
    assert result.error.tolerance_met
    assert_covers(result, 100 * (2 * math.exp(0.03 / 252) - 1) ** 252 * math.exp(-0.05))


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"terms": {"S": 1}}, "instrument.terms.S: is a name that is taken"),
        ({"terms": {"a b": 1}}, "is no name"),
        ({"terms": {"x": 1}, "state": {"x": 0}}, "instrument.state.x"),
        ({"state": {"x": [0] * 1001}}, "has over 1000 numbers"),
    ],
)
def test_names_are_checked(fields, said):
    assert said in refusal_of(("expiry", "pay(1)"), **fields)
