"""Writes docs/columns.md from the vocabulary: python -m tests.column_page"""

import tomllib
from pathlib import Path

from pathprice.service.books.fields import FIELDS

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/columns.md"
KINDS = ("usual_names", "desk_names", "last_resort_names")
START = """# Column names

A [book's](books.md) column may have its field's own name, or any name in this table.
Case, spaces and punctuation do not matter.

A *usual* name is trusted. A *desk's* name counts only if the column's values fit it.
A *last resort* serves only where no other column gives the field.

| Field | Usual names | Desks' names | Last resorts |
| --- | --- | --- | --- |
"""


def page():
    words = tomllib.loads((ROOT / "service/books/vocabulary.toml").read_text(encoding="utf-8"))
    fields = dict.fromkeys(field for kind in KINDS for field in words[kind])
    rows = [
        [f"`{field}`", *(", ".join(words[kind].get(field, "").split()) for kind in KINDS)]
        for field in sorted(fields)
    ]
    others = ", ".join(f"`{field}`" for field in sorted(set(FIELDS) - set(fields)))
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{START}{table}\nThese fields have only their own names: {others}.\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
