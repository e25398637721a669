"""Figures 1 and 3 to 6: collocation against finite differences, by root-mean-square error."""

import numpy as np

from benchmarks.papers.runs import SOLVERS, exact, panels, request, solved, table

SPOTS = (80, 90, 100, 110, 120)
HESTON = {"type": "heston", "kappa": 3, "theta": 0.04, "xi": 0.3, "rho": -0.5}
BATES = HESTON | {"type": "bates", "jump_intensity": 1.5, "jump_mean": -0.03, "jump_std": 0.04}
PUT = {"right": "put"}


def stochastic(model):
    return [request(PUT, s, 0.05, model | {"v0": v0}) for s in SPOTS for v0 in (0.01, 0.04, 0.09)]


CASES = {
    "European": [request(PUT, spot, 0.05, 0.3) for spot in SPOTS],
    "American": [request(PUT | {"exercise": "american"}, spot, 0.05, 0.3) for spot in SPOTS],
    "Heston": stochastic(HESTON),
    "Bates": stochastic(BATES),
}
NODES = (30, 40, 50, 60, 80, 100)


def reproduce():
    (figure, axes), rows = panels(2, len(CASES)), []
    for column, (name, cases) in zip(axes.T, CASES.items(), strict=True):
        truths, found = [exact(case) for case in cases], {}
        variance_nodes = 20 if name in ("Heston", "Bates") else 1
        for method in SOLVERS:
            runs = np.array(
                [[solved(c, method, n, 100, variance_nodes) for c in cases] for n in NODES]
            )
            errors = np.sqrt(np.square(runs[..., 0] - truths).mean(axis=1))
            found[method] = errors, runs[..., 1].mean(axis=1)
            column[0].semilogy(NODES, errors, ".-", label=method)
            column[1].semilogy(found[method][1], errors, ".-")
        for i in (NODES.index(60), NODES.index(100)):
            figures = (text for e, ms in found.values() for text in (f"{e[i]:.1e}", f"{ms[i]:.1f}"))
            rows.append([name, NODES[i], *figures])
        column[0].set(title=name, xlabel="nodes", ylabel="RMS error")
        column[1].set(xlabel="ms a price", ylabel="RMS error")
    axes[0, 0].legend()
    return table(
        ["Puts", "Nodes", "Differences: error", "ms", "Collocation: error", "ms"], rows
    ), figure
