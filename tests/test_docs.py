"""The docs' examples run, and their tables match the code."""

import json
import re
from pathlib import Path

import pytest

import pathprice
from pricing.methods.table import METHODS
from service.settings import PREFIX, Settings
from tests.helpers import serving

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
PAGES = "\n".join(page.read_text() for page in sorted((ROOT / "docs").glob("*.md")))
JSON_EXAMPLES = re.findall(r"```json (\S+)\n(.*?)```", PAGES, re.S)


def table_rows(page, start):
    lines = (ROOT / "docs" / page).read_text().splitlines()
    return [
        [c.strip(" `") for c in line.split("|")[1:-1]] for line in lines if re.match(start, line)
    ]


def test_the_readmes_curl_gives_its_price(server):
    body = re.search(r"curl .*? -d '(.*?)'", README, re.S).group(1)
    result = server.client.post("/v1/price", json=json.loads(body)).json()
    assert f'"price": {result["price"]:.6f}' in README


def test_the_readmes_python_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", README, re.S).group(1)
    exec(code, {})
    assert code.endswith(f"# {capsys.readouterr().out}")


@pytest.mark.parametrize(("route", "body"), JSON_EXAMPLES, ids=[r for r, _ in JSON_EXAMPLES])
def test_the_docs_requests_are_served(route, body):
    with serving() as post:
        assert "detail" not in str(post(json.loads(body), route=route))


def test_the_table_of_methods():
    rows = table_rows("methods.md", r"\| `\w+` \| [a-z_, ]+ \| (vanilla|zero_bond|basket)")
    listed = [(name, model, text) for name, models, text in rows for model in models.split(", ")]
    assert listed == [
        (method.name, model, "; ".join(f"{p} ({c})" if c else p for p, c in products.items()))
        for method in METHODS
        for model, products in method.products.items()
    ]


def test_the_table_of_settings():
    rows = {name: default for name, default, _ in table_rows("deployment.md", rf"\| `{PREFIX}")}
    assert list(rows) == [PREFIX + name.upper() for name in Settings.model_fields]
    for field, default in zip(Settings.model_fields.values(), rows.values(), strict=True):
        listed = {"none": None, "false": False, "info": "info"}.get(default, default)
        assert field.default_factory or field.default == listed or field.default == float(listed)


def test_the_public_names_are_listed():
    ((_, names),) = table_rows("api.md", r"\| Python ")
    assert sorted(names.removeprefix("pathprice.").split("`, `")) == sorted(pathprice.__all__)
