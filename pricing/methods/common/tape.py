"""The record of a roll-back, along which its density is then rolled forward.

Once its exercise decisions are known, a roll-back is a chain of linear maps. Their transposes, in
the other order, take today's spot to the density of the paths that are still alive. A change to one
step then moves the price by that density times the change in the step's values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Tape:
    def __init__(self) -> None:
        self.transposes: list[Callable[[Any], Any]] = []

    def record(self, transpose: Callable[[Any], Any]) -> None:
        """Adds the transpose of the map that the roll-back has just applied."""
        self.transposes.append(transpose)

    def replay(self, density: Any) -> Any:
        """Rolls the density forward, and frees what was recorded."""
        while self.transposes:
            density = self.transposes.pop()(density)
        return density

    @contextmanager
    def apart(self) -> Iterator[Tape]:
        """Moves what is recorded in this block to a tape of its own, as for one line of several."""
        own, first = Tape(), len(self.transposes)
        yield own
        own.transposes = self.transposes[first:]
        del self.transposes[first:]
