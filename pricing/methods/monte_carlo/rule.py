"""An exercise rule by least squares (Longstaff and Schwartz, 2001), fitted on the device.

The basket is made of terms: each asset times its weight, in today's money. The value of holding on
is regressed, over the paths in the money, on:

- every product of up to four features, standardised and clipped. For a `max` or `min` they are the
  leading term, its lead, the runner-up's lead, and the sum; for a `sum`, the terms weighted by
  their risk and by their yield, their squares, and the sum;
- each term, and for a `max` or `min` each term while it leads.

A date's row is its strike, the features' centres and scales, and the products' coefficients; then
for each asset (drift, weight, share in the control, three feature weights, its two coefficients);
then the lower triangular loadings of the step that leads to the date.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.terms import PolicyTerms
from pathprice.pricing.numerics.arrays import Array, DeviceArray
from pathprice.pricing.payoff.contracts import BasketOption
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem

FEATURES = 4
MONOMIALS = tuple(combinations_with_replacement(range(FEATURES + 1), 4))
_RECIPES = [(MONOMIALS.index((0, *m[:-1])), m[-1] - 1) for m in MONOMIALS[1:]]
HEAD, COLUMNS = 1 + 2 * FEATURES + len(MONOMIALS), 8
CLIP = 4.0
RIDGE = 1e-7


@dataclass(frozen=True, slots=True)
class Stage:
    """One date's part of a row that is known before the fit, on a device."""

    terms: PolicyTerms
    strike: float
    assets: DeviceArray
    loadings: DeviceArray

    @classmethod
    def of(cls, terms: PolicyTerms, row: Array, xp: Any) -> Stage:
        n = int(terms.assets)
        assets, loadings = np.split(row[HEAD:], [n * COLUMNS])
        parts = assets.reshape(n, COLUMNS), loadings.reshape(n, n)
        return cls(terms, float(row[0]), *map(xp.asarray, parts))

    def view(self, w: DeviceArray, xp: Any) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """Gives what exercise pays, the regression's features, and the rest.

        The log prices have the shape (assets, paths).
        """
        assets, extreme = self.assets, float(self.terms.extreme)
        terms = xp.exp(w + assets[:, 0:1]) * assets[:, 1:2]
        level = total = terms.sum(axis=0)
        if extreme:
            ranks = terms * extreme
            first = second = third = total * 0 - 1e30
            for i in range(int(self.terms.assets)):
                third = xp.maximum(third, xp.minimum(second, ranks[i]))
                second = xp.maximum(second, xp.minimum(first, ranks[i]))
                first = xp.maximum(first, ranks[i])
            features = [first, first - second, (second - third) * (self.terms.assets > 2)]
            level, rest = first * extreme, terms * (ranks >= first)
        else:
            features = [assets[:, 3] @ terms, assets[:, 4] @ terms, assets[:, 5] @ (terms * terms)]
            rest = terms * 0
        paid = xp.maximum((level - self.strike) * float(self.terms.sign), 0.0)
        return paid, xp.stack([*features, total]), xp.concatenate([terms, rest])


def basis(standard: DeviceArray, rest: DeviceArray, columns: DeviceArray, xp: Any) -> DeviceArray:
    """Fills the rows of `columns`, each times the first, which is given."""
    clipped = xp.minimum(xp.maximum(standard, -CLIP), CLIP)
    for row, (earlier, feature) in enumerate(_RECIPES, start=1):
        columns[row] = columns[earlier] * clipped[feature]
    columns[len(MONOMIALS) :] = rest * columns[0]
    return columns


def blank_rows(problem: Problem, option: BasketOption, assets: Correlated, unit: float) -> Array:
    times, n = option.times, len(assets.assets)
    discounts = problem.discounts(times) / unit
    weights = discounts[:, None] * option.weights * assets.forwards(times)
    steps = assets.covariances(times)
    sizes, directions = np.linalg.eigh(steps)
    # Cholesky's factor by way of QR, which a singular matrix has too.
    roots = np.linalg.qr((directions * np.sqrt(np.maximum(sizes, 0.0))[:, None]).mT).R.mT
    roots *= np.where(roots.diagonal(axis1=1, axis2=2) < 0, -1, 1)[:, None]

    table = np.zeros((len(times), n, COLUMNS))
    table[..., 0], table[..., 1], table[..., 2] = -assets.variances(times) / 2, weights, weights[-1]
    risks, yields = steps.sum(axis=0) @ weights[-1], assets.forwards(times[[0, -1]])
    for column, tilt in ((3, risks), (4, np.log(yields[1] / yields[0]))):
        table[..., column] = (tilt - tilt.mean()) / (np.abs(tilt).max() or 1.0)
    table[..., 5] = 1 / np.maximum(np.abs(weights), 1e-9)
    head = np.zeros((len(times), HEAD))
    head[:, 0] = discounts * option.payoff.strike
    return np.hstack((head, table.reshape(len(times), -1), roots.reshape(len(times), -1)))


def fit(
    terms: PolicyTerms, blank: Array, paths: int, seed: int, deadline: Deadline, backend: Backend
) -> Array:
    """Fits the exercise rule, and gives the rows with their coefficients.

    Only those come back from the device.
    """
    xp, n = backend.xp, int(terms.assets)
    stages, logs = [Stage.of(terms, row, xp) for row in blank], [0.0]
    for date, stage in enumerate(stages):
        deadline.check()
        logs.append(logs[-1] + stage.loadings @ backend.normals((seed + date) % 2**64, n, paths))
    earned, fitted = stages[-1].view(logs.pop(), xp)[0], []
    columns = xp.empty((len(MONOMIALS) + 2 * n, paths), dtype=np.float64)
    for stage in stages[-2::-1]:
        deadline.check()
        paid, features, rest = stage.view(logs.pop(), xp)
        columns[0] = chosen = (paid > 0) * 1.0
        count = chosen.sum() + 1e-9
        centres = (features @ chosen / count).reshape(-1, 1)
        features = features - centres
        scales = 1 / xp.sqrt((features * features) @ chosen / count + 1e-12).reshape(-1, 1)
        basis(features * scales, rest, columns, xp)
        gram, identity = columns @ columns.T, xp.eye(len(MONOMIALS) + 2 * n)
        coefficients = xp.linalg.inv(gram + identity * (gram * RIDGE + 1e-9)) @ (columns @ earned)
        earned = earned + (paid - earned) * (paid > xp.maximum(coefficients @ columns, 0.0))
        fitted.append(xp.concatenate([centres[:, 0], scales[:, 0], coefficients]))

    rows, found = blank.copy(), np.nan_to_num(backend.to_host(xp.stack(fitted[::-1])))
    rows[:-1, 1:HEAD], linear, leading = np.split(found, [HEAD - 1, HEAD - 1 + n], axis=1)
    own = rows[:-1, HEAD : HEAD + n * COLUMNS]
    own[:, 6::COLUMNS], own[:, 7::COLUMNS] = linear, leading
    return rows
