"""python -m tests.audit CASES [PATTERN]: the pattern picks among "method model kind"."""

import re
import sys

import numpy as np

from pathprice.pricing.methods.table import BY_NAME
from tests.audit.cases import cells
from tests.audit.report import in_parallel, table
from tests.audit.trials import trials_of


def main(cases, pattern=""):
    chosen = [cell for cell in cells() if re.search(pattern, " ".join(cell))]
    weights = np.array([cell.effort[1] for cell in chosen])
    counts = np.ceil(int(cases) * weights / weights.sum()).astype(int).tolist()
    trials = in_parallel(trials_of, list(zip(chosen, counts, strict=True)))
    groups = {f"`{name}`": [t for t in trials if t.cell.method == name] for name in BY_NAME}
    groups["All deterministic"] = [t for t in trials if t.cell.method != "monte_carlo"]
    return table("Method", groups)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
