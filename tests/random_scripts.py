"""Seeded random programs in the payoff language, and a check of one on given paths."""

import random
from functools import cache

import numpy as np

from pathprice.cpu_fallback.draws import pseudo_normals
from pathprice.pricing.methods.monte_carlo.planning import plan_of
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from tests.helpers import request_for, simulation_of
from tests.tree_walker import payments_on

PATHS = 32


class Writer(random.Random):
    """Writes scripts on three assets that use all of the language but its choices."""

    def script(self):
        events = [{"at": at, "do": self.event()} for at in (4, [0.3, 0.5, 0.75], "expiry")]
        terms = {"k": 1.02, "w": [0.5, 0.3, 0.2], "by_date": [0.9, 1.1, 1.0, 0.95]}
        state = {"a": 0, "b": 1.5, "v": [1, 0, 2]}
        return {"type": "script", "expiry": 1, "terms": terms, "state": state, "events": events}

    def event(self):
        return ["x = mean(S) / 100", *self.block(2), f"pay({self.number(1)})"]

    def block(self, depth):
        return [line for _ in range(self.randint(1, 3)) for line in self.statement(depth)]

    def statement(self, depth):
        def nested():
            return ["    " + line for line in self.block(depth - 1)]

        forms = [
            lambda: [
                f"{self.choice('abx')} {self.choice(['=', '+=', '-='])} min({self.number(2)}, 9)"
            ],
            lambda: [f"v = min(abs({self.vector(2)}), 9)"],
            lambda: [
                f"v[{self.choice(['0', '-1', 'min(i, 2)'])}] += min(abs({self.number(1)}), 9)"
            ],
            lambda: [f"pay({self.number(2)}{self.choice(['', ', at=t + 0.1', ', at=1.5'])})"],
            lambda: [f"if {self.flag(0)} and S[1] > 115: stop()"],
            lambda: [f"if {self.flag(1)}:", *nested()],
            lambda: [
                f"if {self.flag(1)}:",
                *nested(),
                f"elif {self.flag(0)}:",
                *nested(),
                "else:",
                *nested(),
            ],
            lambda: ["for j in range(3):", "    x += w[j] * S[j] / 100", *nested()],
        ]
        return self.choice(forms if depth else forms[:5])()

    def number(self, depth):
        if not depth:
            return self.choice(
                ["a", "b", "x", "k", "t", "i", "n", "by_date[i]", "v[1]", "(S[0] / 100)", "0.5"]
            )
        one, other = self.number(depth - 1), self.number(self.randrange(depth))
        forms = [
            f"({one} {self.choice('+-*')} {other})", f"({one} / (1 + abs({other})))", f"(-{one})",
            f"{self.choice(['min', 'max'])}({one}, {other})", f"exp(-abs({one}))",
            f"sqrt(abs({one}))", f"log(1 + {one} ** 2)", f"(1 + abs({one})) ** 0.3",
            f"({one} if {self.flag(depth - 1)} else {other})",
            f"{self.choice(['min', 'max', 'sum', 'mean'])}({self.vector(depth - 1)})",
            self.flag(depth - 1), f"sorted({self.vector(depth - 1)})[1]",
            "(1 / (i - 1) if i > 1 else 2)", "log(S[2] / S[1])",
        ]  # fmt: skip
        return self.choice(forms)

    def vector(self, depth):
        if not depth:
            return self.choice(["(S / 100)", "w", "v", "log(S / 90)"])
        one, other = self.vector(depth - 1), self.vector(0)
        mixed = f"({one} * {self.number(0)} - {other})"
        return self.choice(
            [mixed, f"max({one}, {other})", f"where(S > 100, {one}, {other})", f"(S < 104) * {one}"]
        )

    def flag(self, depth):
        # An odd level keeps the two sides of a comparison from being equal but for rounding.
        level = round(self.uniform(0.7, 1.3), 3) + 1e-4 / 3
        sign = self.choice(["<", "<=", ">", ">="])
        if not depth:
            return "(" + self.choice([
                f"min(S / 100) {sign} {level}", f"{self.number(0)} {sign} {level}",
                "i == 1", "i != n - 1", f"0.9 < S[2] / 100 <= {level}",
                f"any(S / 100 {sign} {level})", f"all(S / 100 {sign} {level})",
            ]) + ")"  # fmt: skip
        one, other = self.flag(depth - 1), self.flag(0)
        return self.choice(
            [
                f"({one} and {other})",
                f"({one} or {other})",
                f"(not {one})",
                f"({self.number(1)} {sign} {level})",
            ]
        )


@cache
def paths_and_payoffs(seed):
    """Gives a random script's simulation, its unit, and what the tree-walker pays on each path."""
    script = Writer(seed).script()
    problem = resolve(validate(request_for({}, assets=3) | {"instrument": script}))
    plan = plan_of(problem, 1)
    simulation = simulation_of(problem, sampler="pseudo", variance_reduction=False, seed=seed)
    times = plan.steps.times
    z = pseudo_normals(seed, np.arange(PATHS, dtype=np.uint64), 3 * len(times)).reshape(
        -1, 3, PATHS
    )
    w = (np.sqrt(np.diff(times, prepend=0))[:, None, None] * (plan.steps.loadings @ z)).cumsum(
        axis=0
    )
    prices = 100 * np.exp(0.25 * w + (0.03 - 0.25**2 / 2) * times[:, None, None])
    payoffs = [
        sum(
            amount * np.exp(-0.05 * time)
            for time, amount in payments_on(
                script, lambda t, k=k: prices[np.abs(times - t).argmin(), :, k]
            )
        )
        for k in range(PATHS)
    ]
    return simulation, plan.unit, np.array(payoffs)


def assert_pays_as_the_walker(backend, seed):
    simulation, unit, wanted = paths_and_payoffs(seed)
    got = unit * backend.simulate(simulation, 0, PATHS)[0]  # each group has one path
    np.testing.assert_allclose(got, wanted, rtol=1e-10, atol=1e-11, err_msg=f"seed {seed}")
