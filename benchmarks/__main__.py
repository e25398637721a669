"""python -m benchmarks [WORD...]: with words, only the races whose names hold them.

Prints the tables of docs/measurements.md, and fails if a target is missed. Where a GPU passes its
self-test, its rows are added.
"""

import sys

from benchmarks import books, growth, quotes, races, release, risk, simulation
from benchmarks.verdicts import conclude

if __name__ == "__main__":
    verdicts = [
        own for part in (races, release, risk, quotes, books) for own in part.verdicts(sys.argv[1:])
    ]
    if not sys.argv[1:]:
        simulation.beside_others()
        simulation.note()
        verdicts += [*growth.ladder(), *growth.tenfold()]
    conclude(verdicts)
