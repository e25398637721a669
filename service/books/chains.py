"""Unfolds an option chain that has its calls and puts side by side into one row for each option."""

from __future__ import annotations

from dataclasses import replace

from pathprice.service.books.headers import meaning_of, without_right
from pathprice.service.books.table import Table, file_fault, shown
from pathprice.service.books.vocabulary import WORDS, squeezed

RIGHTS = ("call", "put")
LEAST_PAIRS = 2  # of columns that stand on both sides of the strike

Pairs = dict[str, tuple[int, int]]
"""By a title in the unfolded table, the column of the calls and that of the puts."""


def unfolded(table: Table) -> Table:
    """Returns any other table as it is."""
    fields = [found and found.field for found in map(meaning_of, table.header)]
    if "right" in fields or fields.count("strike") != 1:
        return table
    pairs = _named_pairs(table.header) or _mirrored_pairs(table, fields.index("strike"))
    if not pairs:
        return table
    paired = {place for pair in pairs.values() for place in pair}
    shared = [place for place in range(len(fields)) if place not in paired]
    shared = [place for place in shared if table.header[place] or table.column(place, 1)]
    origins = [[None, *shared, *(pair[side] for pair in pairs.values())] for side in (0, 1)]
    rows = [
        (number, [right if place is None else cells[place] for place in places])
        for number, cells in table.rows
        for right, places in zip(RIGHTS, origins, strict=True)
    ]
    header = ["right", *(table.header[place] for place in shared), *pairs]
    return replace(table, header=header, rows=rows, origins=origins, arrays=())


def _named_pairs(header: list[str]) -> Pairs:
    """Finds pairs such as "Call IV" and "Put IV"."""
    places = {split: place for place, name in enumerate(header) if (split := without_right(name))}
    return {
        name: (place, places["put", name])
        for (right, name), place in places.items()
        if right == "call" and ("put", name) in places
    }


def _mirrored_pairs(table: Table, strike: int) -> Pairs:
    """Finds titles that stand once on either side of the strike."""
    names = ["symbol" if _right_named(name) else name for name in table.header]
    after = {name.removesuffix(".1"): place for place, name in enumerate(names) if place > strike}
    pairs = {name: (at, after[name]) for at, name in enumerate(names[:strike]) if name in after}
    pairs.pop("", None)
    if len(pairs) < LEAST_PAIRS:
        return {}
    for cells in (table.header, *(cells for _, cells in reversed(table.title))):
        rights = [right for cell in cells if (right := _right_named(shown(cell)))]
        if set(rights) == set(RIGHTS):
            calls_first = rights[0] == "call"
            return {name: pair if calls_first else pair[::-1] for name, pair in pairs.items()}
    raise file_fault(
        "it has the same columns on both sides of the strike, and does not say which are the "
        'calls; put a row with "Calls" and "Puts" above the header'
    )


def _right_named(title: str) -> str | None:
    word = squeezed(title).removesuffix("options")
    return WORDS["right"].get(word) if word not in ("c", "p") else None
