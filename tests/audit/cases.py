"""A seeded request for each entry of the table of methods."""

import re
from typing import NamedTuple

import numpy as np

from pathprice.pricing.methods.table import METHODS
from tests.random_requests import SCRIPTS, random_request

KINDS = {
    "vanilla: european": ["european"],
    "vanilla: bermudan": ["bermudan"],
    "vanilla: american": ["american"],
    "barrier: continuous": ["continuous_barrier"],
    "barrier: discrete": ["discrete_barrier"],
    "touch: continuous": ["continuous_touch"],
    "touch: discrete": ["discrete_touch"],
    "script": list(SCRIPTS),
    "asian: geometric": ["geometric_asian"],
    "asian: arithmetic": ["arithmetic_asian"],
    "lookback: continuous": ["continuous_lookback"],
    "lookback: discrete": ["discrete_lookback"],
    "step": ["step"],
    "basket: european": ["basket"],
    "basket: bermudan": ["bermudan_basket"],
    "basket: american": ["american_basket"],
    "autocallable": ["note", "note_on_two", "note_on_three"],
    "bond_option: european": ["european_bond"],
    "bond_option: bermudan": ["bermudan_bond"],
    "bond_option: american": ["american_bond"],
    "digital": [],  # half of the Europeans
    "zero_bond": ["zero_bond"],
}
_VARIANCE, _JUMPS = "heston|bates|svjj", "merton|kou|variance_gamma|nig|cgmy"
# By the first pattern that fits: the digits of the scale that a method reaches in a fraction of a
# second, and a weight on the number of cases, which is the greater where they are the quicker.
_EFFORT = (
    ("analytic", 9, 12),
    ("fourier", 9, 20),
    ("monte_carlo black_scholes .*(bermudan|choosing)", 2.7, 3),
    ("monte_carlo .*(bermudan|choosing)", 2.3, 0.5),
    (f"monte_carlo ({_VARIANCE}|local_vol)", 3, 1),
    ("monte_carlo black_scholes", 3.7, 8),
    ("monte_carlo", 3.3, 2),
    ("finite_difference .*(note|script)", 3.7, 1),
    ("grid .*(american|three)", 3.7, 3),
    ("grid", 5, 8),
    (f"(finite_difference|pseudospectral) ({_VARIANCE})", 3.7, 1),
    ("finite_difference|forward_equation", 5.3, 4),
    ("pseudospectral .*(american|bermudan)|lattice", 4.5, 5),
    ("pseudospectral", 7, 5),
    (f"path_integral ({_JUMPS}) (continuous|american|step)", 4, 1),
    (f"path_integral ({_JUMPS})", 6.5, 4),
    ("path_integral .*(american|continuous_lookback|step)", 6, 3),
    ("path_integral .*script", 8, 8),
    ("path_integral", 9, 18),
)
SCHEMES = {
    "fourier": ("gil_pelaez", "lewis", "carr_madan", "cos"),
    "lattice": ("crr", "jarrow_rudd", "leisen_reimer", "trinomial_crr", "trinomial_3dt"),
}


class Cell(NamedTuple):
    method: str
    model: str
    """Or "dividends", for Black-Scholes with cash ones."""
    kind: str

    @property
    def effort(self):
        return next(rest for pattern, *rest in _EFFORT if re.match(pattern, " ".join(self)))


def cells():
    found = []
    for method in METHODS:
        extra = {"dividends": method.products["black_scholes"]} if method.dividends else {}
        for model, products in {**method.products, **extra}.items():
            kinds = [kind for product in products for kind in KINDS[product]]
            found += [Cell(method.name, model, k) for k in kinds if _exists(method.name, model, k)]
    return found


def _exists(method, model, kind):
    is_simulated = method == "monte_carlo"
    if "_on_" in kind or kind == "path_script":
        is_correlated = model in ("black_scholes", "local_vol", "dividends")
        is_on_a_grid = (method, model) == ("grid", "black_scholes")
        return is_on_a_grid or (is_simulated and (is_correlated or kind == "path_script"))
    dated = re.search("european|bermudan$|american$|barrier|touch|note|script", kind)
    dated = dated and not (method == "path_integral" and "continuous" in kind)
    return model != "dividends" or is_simulated or dated


def case(cell, seed):
    """The request, and its scale. One in eight has any tolerance down to 1e-9, in reach or not."""
    method, model, kind = cell
    random = np.random.default_rng([seed, *" ".join(cell).encode()])
    own, number = model not in ("black_scholes", "bachelier"), int(random.integers(2**31))
    request = random_request("bachelier" if model == "bachelier" else kind, number, own and model)
    terms = request["instrument"]
    if "basket" in kind and method in ("analytic", "path_integral"):
        terms |= {"combine": "geometric", "weights": None, "strike": abs(terms["strike"])}
    in_cash = terms.get("pays") == "cash" or "market" not in request or "note" in kind
    scale = 1.0 if in_cash else float(np.max(request["market"]["spot"]))
    digits = random.uniform(2, 9 if random.random() < 1 / 8 else cell.effort[0])
    settings = {"type": method}
    if method in SCHEMES:
        settings["scheme"] = str(random.choice(SCHEMES[method]))
    if method == "monte_carlo":
        settings |= {
            "seed": number + 1,
            "sampler": str(random.choice(("sobol", "pseudo"))),
            "precision": "single" if random.random() < 1 / 3 else "double",
            "variance_reduction": random.random() < 6 / 7,
        }
    fields = {"method": settings, "tolerance": scale * 10**-digits, "statistics": False}
    return request | fields, scale
