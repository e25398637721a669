"""The numbers of a request's market and model, by each of which the `gradient` is taken."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.schema.errors import Location, refusal

PARTS = ("market", "model")
LABELS = ("times", "time", "strikes")  # these say where a number applies, and are not moved


def numbers_of(request: PriceRequest) -> dict[Location, Array]:
    """Gives each number that was sent, or each list or table of them, by its path."""
    return {
        path: np.array(value)
        for part in PARTS
        for path, value in _numbers(getattr(request, part), (part,))
    }


def _numbers(value: Any, path: Location) -> Iterator[tuple[Location, Any]]:
    if isinstance(value, BaseModel):
        for name in type(value).model_fields:
            if name in value.model_fields_set and name not in LABELS:
                yield from _numbers(getattr(value, name), (*path, name))
    elif _is_numeric(value):
        yield path, value
    elif isinstance(value, tuple):
        for index, entry in enumerate(value):
            yield from _numbers(entry, (*path, index))


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple):
        return bool(value) and all(map(_is_numeric, value))
    return isinstance(value, float)


def at(root: Any, path: Location) -> Any:
    """Gives what a request holds at a path."""
    for step in path:
        root = getattr(root, step) if isinstance(step, str) else root[step]
    return root


def with_number_moved(root: Any, path: Location, move: float) -> Any:
    """Gives the request with one number moved, or refuses if its field does not allow that."""
    if not path:
        return root + move
    step, rest = path[0], path[1:]
    if isinstance(step, int):
        return (*root[:step], with_number_moved(root[step], rest, move), *root[step + 1 :])
    update = {step: with_number_moved(getattr(root, step), rest, move)}
    if any(isinstance(later, str) for later in rest):
        return root.model_copy(update=update)
    try:
        given = {name: getattr(root, name) for name in root.model_fields_set}
        return type(root).model_validate(given | update)
    except ValidationError:
        raise refusal(path, "the shift takes it out of its range") from None


def shaped_like(request: PriceRequest, numbers: Mapping[Location, Array]) -> dict[str, Any]:
    """Gives the market and the model as they were sent, with other numbers in their places."""
    whole = {
        part: getattr(request, part).model_dump(mode="json", exclude_unset=True) for part in PARTS
    }
    whole["model"] = {"type": request.model.type} | whole["model"]
    for (*outer, last), values in numbers.items():
        holder: Any = whole
        for step in outer:
            holder = holder[step]
        holder[last] = (values + 0.0).tolist()
    return whole
