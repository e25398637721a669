"""python -m tests.sheet_pages writes each library term sheet's page from its file."""

import json
from pathlib import Path

from pathprice.pricing.instruments.library.sheets import NAMES, sheet_named

FOLDER = Path(__file__).parents[1] / "docs/term-sheets"


def term_rows(sheet):
    for name, form in sheet.terms.items():
        default = {None: "Required", "spot": "Today's spot"}.get(form.default)
        each = f". One number, or one for each of `{form.each}`" if form.each else ""
        yield f"| `terms.{name}` | {default or f'{form.default:g}'} | {form.means}{each} |"
    for name, form in sheet.dates.items():
        default = f"`{form.default}`" if form.default else "Required"
        yield f"| `dates.{name}` | {default} | {form.means} |"


def page_of(name):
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


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in NAMES:
        (FOLDER / f"{name}.md").write_text(page_of(name))
