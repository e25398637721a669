import re
from pathlib import Path

from benchmarks.papers import chang, kim_hyun_hwang, kim_kim, suh

PAGE = Path(__file__).parents[2] / "docs" / "papers.md"

if __name__ == "__main__":
    page = PAGE.read_text()
    for paper in (kim_hyun_hwang, suh, chang, kim_kim):
        name = paper.__name__.rpartition(".")[2]
        tables, figure = paper.reproduce()
        figure.savefig(PAGE.parent / "figures" / f"{name}.png", dpi=80)
        block = f"<!-- {name} -->\n{tables}\n<!-- end -->"
        page = re.sub(rf"<!-- {name} -->.*?<!-- end -->", lambda _, b=block: b, page, flags=re.S)
        print(tables, end="\n\n", flush=True)
    PAGE.write_text(page)
    print("The tables are in docs/papers.md, and the plots in docs/figures.")
