"""Tables 1 to 4 and figures 4 to 6: Crank-Nicolson, a binomial tree and the path integral."""

from benchmarks.papers.runs import convolved, exact, panels, request, solved, table, tree

BARRIER = {"type": "barrier", "right": "put", "knock": "out", "lower": 50}
METHODS = {
    "Crank-Nicolson": lambda case, m: solved(case, "finite_difference", m, m // 2),
    "Binomial": lambda case, m: tree(case, m // 2),
    "Path integral": convolved,
}
# The paper's errors in percent, for each method, at M = 200, 400, ... nodes and M / 2 steps.
CASES = {
    "Call": ({}, 100, [(-6.66, -6.629, -0.03), (-0.186, -0.093, 0.053), (-0.059, -0.015, -0.006)]),
    "Digital": (
        {"type": "digital", "cash": 50},
        100,
        [
            (-5.838, -2.91, -1.919, -1.443),
            (-6.794, -4.804, -3.922, -3.396),
            (-3.449, -1.721, -1.147, -0.86),
        ],
    ),
    "Barrier, spot 100": (
        BARRIER,
        100,
        [
            (11.78, 0.94, 4.545, 0.953),
            (0.204, 0.166, -0.118, 0.088),
            (5.4632, -0.475, 1.508, -0.396),
        ],
    ),
    "Barrier, spot 53": (
        BARRIER,
        53,
        [
            (-6.908, -7.218, -7.276, -7.296),
            (20.42, 7.178, 5.217, 6.128),
            (-13.68, 7.687, 1.463, -0.734),
        ],
    ),
}
PLOTTED = (50, 70, 100, 140, 200, 280, 400, 600, 800)


def reproduce():
    (figure, axes), rows = panels(2, len(CASES)), []
    for column, (name, (instrument, spot, theirs)) in zip(axes.T, CASES.items(), strict=True):
        case, cells = request(instrument, spot, 0.1, 0.25), []
        truth = exact(case)
        for (method, run), printed in zip(METHODS.items(), theirs, strict=True):
            runs = {m: run(case, m) for m in PLOTTED}
            errors = {m: 100 * (timed.price / truth - 1) for m, timed in runs.items()}
            sizes = [max(abs(e), 1e-14) for e in errors.values()]
            nodes = range(200, 801, 200)[: len(printed)]
            (line,) = column[0].loglog(PLOTTED, sizes, ".-", label=method)
            column[0].loglog(nodes, [*map(abs, printed)], "x:", color=line.get_color())
            column[1].loglog([timed.ms for timed in runs.values()], sizes, ".-")
            cells.append(
                [(f"{e:g}", f"{errors[m]:.2g}") for m, e in zip(nodes, printed, strict=True)]
            )
        rows += [[name, nodes[i], *(text for cell in cells for text in cell[i])] for i in (0, -1)]
        column[0].set(title=name, xlabel="nodes M (the paper's errors dotted)", ylabel="error, %")
        column[1].set(xlabel="ms", ylabel="error, %")
        for axis in column:
            axis.tick_params(which="minor", labelbottom=False)
    axes[0, 0].legend()
    header = ["Case", "M", *(words for method in METHODS for words in (f"{method}: paper", "ours"))]
    return table(header, rows), figure
