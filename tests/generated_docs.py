"""python -m tests.generated_docs writes the docs' lists that the code holds.

They are the column names, the methods, the settings, and each library term sheet's page.
"""

import json
import re
import tomllib
from itertools import groupby
from pathlib import Path

from pathprice.pricing.instruments.library.sheets import NAMES, sheet_named
from pathprice.pricing.methods.table import METHODS
from pathprice.service.books.fields import FIELDS
from pathprice.service.settings import PREFIX, Settings

ROOT = Path(__file__).parents[1]
KINDS = ("usual_names", "desk_names", "last_resort_names")
COMPUTED_DEFAULTS = {"threads": "The cores", "memory_mb": "Half of the memory"}


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def columns():
    words = tomllib.loads((ROOT / "service/books/vocabulary.toml").read_text(encoding="utf-8"))
    fields = {field for kind in KINDS for field in words[kind]}
    rows = [
        [f"`{field}`", *(", ".join(words[kind].get(field, "").split()) for kind in KINDS)]
        for field in sorted(fields)
    ]
    others = ", ".join(f"`{field}`" for field in sorted(set(FIELDS) - fields))
    listed = table(("Field", "Usual names", "Desks' names", "Last resorts"), rows)
    return f"{listed}\nThese fields have only their own names: {others}.\n"


def methods():
    rows = []
    for method in METHODS:
        for products, models in groupby(method.products, method.products.get):
            listed = (f"{name} ({only})" if only else name for name, only in products.items())
            rows.append((f"`{method.name}`", ", ".join(models), "; ".join(listed)))
    return table(("Method", "Models", "Instruments"), rows)


def settings():
    def default_of(name, value):
        if isinstance(value, float):
            return re.sub(r"e\+0?", "e", f"{value:.2g}")
        return COMPUTED_DEFAULTS.get(name) or str(value).lower()

    rows = [
        (f"`{PREFIX}{name.upper()}`", default_of(name, field.default), field.description)
        for name, field in Settings.model_fields.items()
    ]
    return table(("Variable", "Default", "Meaning"), rows)


def term_rows(sheet):
    for name, form in sheet.terms.items():
        default = {None: "Required", "spot": "Today's spot"}.get(form.default)
        each = f". One number, or one for each of `{form.each}`" if form.each else ""
        yield f"| `terms.{name}` | {default or f'{form.default:g}'} | {form.means}{each} |"
    for name, form in sheet.dates.items():
        default = f"`{form.default}`" if form.default else "Required"
        yield f"| `dates.{name}` | {default} | {form.means} |"


def sheet_page(name):
    sheet = sheet_named(name)
    example = {"type": "term_sheet", "sheet": name} | sheet.example
    fields = [f"{json.dumps(field)}: {json.dumps(value)}" for field, value in example.items()]
    state = ", ".join(f"`{n}` = {str(v).removesuffix('.0')}" for n, v in sheet.state.items())
    script = (f"# At {event['at']}\n{event['do']}" for event in sheet.events)
    parts = [
        f"# {sheet.title}",
        sheet.summary.strip(),
        "| Field | Default | Meaning |\n| --- | --- | --- |\n" + "\n".join(term_rows(sheet)),
        "```json\n{" + ", ".join(fields[:3]) + "".join(f",\n {f}" for f in fields[3:]) + "}\n```",
        f"It takes {'one asset' if sheet.one_asset else 'one asset or several'}. "
        + (f"A new trade's state is {state}. " if state else "")
        + "Its [script](../scripts.md) is:",
        "```text\n" + "\n".join(script) + "\n```",
    ]
    return "\n\n".join(parts) + "\n"


def pages():
    """Gives each page's text by its path. A list stands between two comments that name it."""
    found = {ROOT / f"docs/term-sheets/{name}.md": sheet_page(name) for name in NAMES}
    for page, listing in {"columns": columns, "methods": methods, "deployment": settings}.items():
        path, mark = ROOT / f"docs/{page}.md", f"<!-- {listing.__name__} -->\n"
        before, rest = path.read_text(encoding="utf-8").split(mark)
        found[path] = before + mark + listing() + rest[rest.index("<!-- end -->") :]
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
