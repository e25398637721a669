"""An exercise rule by least squares (Longstaff and Schwartz, 2001).

On each date with a choice, what going on earns is regressed on every product of up to four
features, and on some further features alone. The dates are fitted from the last to the first.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.compute.code import FEATURES
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.payoff.program import best_variant

MONOMIALS = tuple(combinations_with_replacement(range(FEATURES + 1), 4))
_RECIPES = [(MONOMIALS.index((0, *m[:-1])), m[-1] - 1) for m in MONOMIALS[1:]]
RIDGE = 1e-7
CLIPS = ((-4.0, 4.0), (-1.0, 1.0), (0.0, 4.0), (-4.0, -0.5))
"""In standard deviations. A feature that is repeated takes the next, which gives it knots."""


class Seen(NamedTuple):
    """Holds what the paths recorded on one date with choices. The last axis is the paths."""

    alive: Array
    earned: Array
    """Before this date's choices."""
    worths: Array
    continues: Array
    """These two have a row for each variant."""
    features: Array
    """The first four enter the products."""


class Fit(NamedTuple):
    quartic: Array
    """Each feature's centre, scale and two clips, and then the products' coefficients."""
    slopes: Array
    """Of the further features."""
    least: float
    most: float
    """The range of what going on earned."""


def monomials(features: Array, ranges: Array, out: Array | None = None) -> Array:
    """Gives every product of the standardised features; shape (products, paths)."""
    centres, scales, lows, highs = ranges.T[..., None]
    clipped = np.clip((features - centres) * scales, lows, highs)
    products = np.empty((len(MONOMIALS), features.shape[1])) if out is None else out
    products[0] = 1.0
    for row, (earlier, feature) in enumerate(_RECIPES, start=1):
        np.multiply(products[earlier], clipped[feature], out=products[row])
    return products


def fitted(seen: Seen, sides: Sequence[int], repeats: Sequence[int], total: Array) -> Fit:
    """Fits one date, and lets the rule stop paths there.

    `total` is what each path earns in all under the rule on later dates, and is brought up to
    date. `repeats` counts how often each of the four features has come before.
    """
    goes = seen.continues > 0.5
    going = np.take_along_axis(seen.worths, goes.argmax(axis=0)[None], axis=0)[0]
    later = total - seen.earned - going
    is_offered = (seen.alive > 0.5) & goes.any(axis=0) & ~goes.all(axis=0)
    least, most = (
        float(f(later[is_offered])) if is_offered.any() else 0.0 for f in (np.min, np.max)
    )

    def chosen(held: Array | float) -> NDArray[np.intp]:
        return best_variant(seen.worths + goes * held, sides)

    # Where even the least and the most that going on has earned lead to one choice, it is clear.
    is_open = is_offered & (chosen(least) != chosen(most))
    quartic, slopes, held = _regressed(seen.features, later, is_open, repeats)
    variant = chosen(np.clip(held, least, most))[None]
    stops = is_offered & ~np.take_along_axis(goes, variant, axis=0)[0]
    ended = (seen.alive > 0.5) & ~goes.any(axis=0)
    paid = np.take_along_axis(seen.worths, variant, axis=0)[0]
    np.copyto(total, seen.earned + paid, where=stops | ended)
    return Fit(quartic, slopes, least, most)


def _regressed(
    features: Array, targets: Array, some: Mask, repeats: Sequence[int]
) -> tuple[Array, Array, Array]:
    """Gives a `Fit`'s first two fields, and the fitted values. Other paths get the mean."""
    own, count = np.nan_to_num(features[:, some]), max(int(some.sum()), 1)
    centres = own.sum(axis=1) / count
    own -= centres[:, None]
    scales = 1 / np.sqrt(np.square(own).sum(axis=1) / count + 1e-12 * (centres**2 + 1e-20))
    ranges = np.column_stack((np.zeros(FEATURES), scales[:FEATURES], [CLIPS[k] for k in repeats]))
    columns = np.empty((len(MONOMIALS) + len(own) - FEATURES, own.shape[1]))
    monomials(own[:FEATURES], ranges, columns[: len(MONOMIALS)])
    columns[len(MONOMIALS) :] = own[FEATURES:] * scales[FEATURES:, None]
    gram = columns @ columns.T
    gram[np.diag_indices(len(gram))] += RIDGE * gram.diagonal() + 1e-6
    coefficients = np.linalg.solve(gram, columns @ targets[some])
    held = np.full(len(targets), targets[some].sum() / count)
    held[some] = coefficients @ columns
    ranges[:, 0], slopes = centres[:FEATURES], coefficients[len(MONOMIALS) :] * scales[FEATURES:]
    coefficients[0] -= slopes @ centres[FEATURES:]
    return np.append(ranges, coefficients[: len(MONOMIALS)]), slopes, held
