"""The docs' examples run, and their tables match the code."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pathprice
from pathprice.cli import _parser
from tests import generated_docs

ROOT = Path(__file__).parents[1]
URL = "http://127.0.0.1:8000"
README = (ROOT / "README.md").read_text()
MANUAL = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/how-to/*.md")]
PAGES = "\n".join(page.read_text() for page in sorted(MANUAL))
JSON_EXAMPLES = re.findall(
    r"```json (/\S+)\n(.*?)```(?:[^`]*```json reply\n(.*?)```)?", PAGES, re.S
)


def table_rows(page, start):
    lines = (ROOT / "docs" / page).read_text().splitlines()
    return [
        [c.strip(" `") for c in line.split("|")[1:-1]] for line in lines if re.match(start, line)
    ]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README + PAGES, re.S)


def commands(*starts):
    """In the shell blocks; one goes on over indented lines."""
    found = [re.findall(r"^\S.*(?:\n .*)*", block, re.M) for block in blocks("sh")]
    return [command for some in found for command in some if command.startswith(starts)]


def test_the_readme_turns_a_chain_into_a_notes_vegas(tmp_path):
    (block,) = {own for own in blocks("sh") if own.startswith("pathprice surface")}
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = f"set -e; PATH={Path(sys.executable).parent}:$PATH; {block}"
    done = subprocess.run(script, shell=True, cwd=tmp_path, capture_output=True, check=True)
    result = pathprice.PriceResult.model_validate_json(done.stdout)
    vega, gradient = result.greeks["vega"], result.greeks["gradient"]
    assert result.error.tolerance_met
    assert sum(map(sum, gradient.value["model"]["implied_vols"])) == pytest.approx(vega.value, 1e-3)
    assert "by expiry and strike" in str(result)
    assert (tmp_path / "market-smiles.png").stat().st_size > 10_000


ALONE = commands("curl", "pathprice price", "pathprice book")


@pytest.mark.parametrize("command", [own for own in ALONE if "--market" not in own], ids=len)
def test_the_commands_run(server, tmp_path, command):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"PATH={Path(sys.executable).parent}:$PATH; "
    done = subprocess.run(
        path + command.replace(URL, server.url),
        shell=True,
        cwd=tmp_path,
        capture_output=True,
        check=True,
    )
    if done.stdout:
        assert (
            abs(json.loads(done.stdout)["price"] - float(re.search(r'`"price": (.*?)`', README)[1]))
            < 1e-5
        )
    else:
        assert next(tmp_path.glob("prices.*")).stat().st_size > 2000


def test_the_commands_for_a_node_parse():
    own = [c.partition("pathprice ")[2].split() for c in commands("pathprice serve", "PATHPRICE_")]
    assert [_parser().parse_args(words).command for words in own] == ["serve"] * 2


@pytest.mark.parametrize("code", blocks("python"), ids=len)
def test_the_python_prints_what_it_says(server, capsys, code):
    exec(code.replace(URL, server.url), {})
    printed = capsys.readouterr().out.splitlines(keepends=True)
    assert printed
    assert code.endswith("".join(f"# {line}" for line in printed))


def test_the_request_that_power_query_makes(server):
    (query,) = blocks("powerquery")
    options = dict(re.findall(r'(\w+) = "(\w+)"', re.search(r"Query = \[(.*)\]", query)[1]))
    path = re.search('RelativePath = "(.*)"', query)[1]
    rows = (ROOT / "examples/book.csv").read_text()
    body = "\n".join(rows.replace(",", "\t").splitlines()[:3])
    reply = server.client.post(path, params=options, content=body, headers={"X-API-Key": ""})
    assert (reply.headers["x-rows-priced"], reply.content[:2]) == ("2", b"PK")


def has_all_of(reply, shown):
    if isinstance(shown, dict):
        return all(has_all_of(reply[name], own) for name, own in shown.items())
    if isinstance(shown, list):
        return all(has_all_of(*pair) for pair in zip(reply, shown, strict=True))
    return reply == (pytest.approx(shown) if isinstance(shown, float) else shown)


@pytest.mark.parametrize(("route", "body", "shown"), JSON_EXAMPLES, ids=lambda text: text[:24])
def test_the_docs_requests_are_served_as_shown(server, route, body, shown):
    reply = server.client.post(route, json=json.loads(body))
    assert has_all_of(reply.json(), json.loads(shown)) if shown else "detail" not in reply.text


def test_the_lists_are_those_of_the_code():
    """`python -m tests.generated_docs` writes them."""
    pages = generated_docs.pages()
    assert {path: path.read_text(encoding="utf-8") for path in pages} == pages
    sheets = list(ROOT.glob("docs/term-sheets/*"))
    assert all(path in pages and f"(term-sheets/{path.name})" in PAGES for path in sheets)


def test_the_public_names_are_listed():
    ((_, names),) = table_rows("api.md", r"\| Python ")
    assert sorted(names.removeprefix("pathprice.").split("`, `")) == sorted(pathprice.__all__)


def test_the_files_that_the_docs_name_exist():
    named = re.findall(r"`((?:pricing|service|cpu_fallback|gpu_engines|tests)/[\w/.]*)`", PAGES)
    assert len(named) > 20
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_notebook_runs_and_shows_tables(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    cells, names = json.loads(Path("chain-to-risk.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert "100.0% of them inside" in names["surface"]._repr_html_()
    assert names["risk"].error.tolerance_met
    assert "<th>vega</th>" in names["risk"]._repr_html_()
    named = names["risk"].trades[0].model_copy(update={"id": "<b>"})
    assert "&lt;b&gt;" in named._repr_html_()
