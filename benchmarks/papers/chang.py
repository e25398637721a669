"""Tables 3.1 and 3.2, and figures 3.2 and 3.3: how four trees converge."""

from benchmarks.papers.runs import exact, panels, request, table, tree

TREES = ("crr", "trinomial_crr", "trinomial_3dt", "jarrow_rudd")
# As printed, misprints included: the first three trees at 100, 200, ... steps.
CASES = {
    "3.1": (
        request({"strike": 40}, 42, 0.1, 0.2),
        [
            (4.76182, 4.76136, 4.75426),
            (4.76136, 4.76040, 4.75875),
            (4.75798, 4.75964, 4.75980),
            (4.76040, 4.75930, 4.75819),
            (4.75934, 4.75982, 4.75966),
        ],
    ),
    "3.2": (
        request({}, 100, 0.05, 0.3),
        [
            (9.61391, 9.62438, 9.61418),
            (9.62438, 9.62963, 9.62454),
            (9.62438, 9.63138, 9.62799),
            (9.62963, 9.63225, 9.62971),
            (9.63068, 9.63278, 9.93075),
        ],
    ),
}
PLOTTED = (*range(10, 100), *range(100, 501, 7))


def reproduce():
    (figure, axes), rows = panels(len(CASES), 3), []
    for row, (name, (case, theirs)) in zip(axes, CASES.items(), strict=True):
        truth = exact(case)
        for steps, printed in zip(range(100, 501, 100), theirs, strict=True):
            ours = [f"{tree(case, steps, scheme).price:.5f}" for scheme in TREES]
            for i, value in enumerate(printed):
                ours[i] += f" (paper: {value:.5f})" * (ours[i] != f"{value:.5f}")
            rows.append([name, steps, *ours])
        for scheme in TREES:
            prices, ms = zip(*(tree(case, steps, scheme) for steps in PLOTTED), strict=True)
            errors = [abs(price - truth) for price in prices]
            row[0].plot(PLOTTED[:90], prices[:90], linewidth=0.8, label=scheme)
            row[1].loglog(PLOTTED, errors, linewidth=0.8)
            row[2].loglog(ms, errors, ".", markersize=3)
        row[0].axhline(truth, color="black", linewidth=0.8)
        row[0].set(title=f"Table {name}'s call", xlabel="steps", ylabel="price")
        row[1].set(xlabel="steps", ylabel="error")
        row[2].set(xlabel="ms", ylabel="error")
        row[2].tick_params(which="minor", labelbottom=False)
    axes[1, 0].legend()
    return table(["Table", "Steps", *(f"`{scheme}`" for scheme in TREES)], rows), figure
