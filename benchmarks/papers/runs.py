"""One run of a scheme at one resolution, timed without the error estimate that the papers lack."""

import time
from functools import cache
from typing import NamedTuple

from matplotlib.figure import Figure

import pathprice
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.methods.convolution import path_integral
from pathprice.pricing.methods.finite_difference import engine as finite_difference
from pathprice.pricing.methods.pde.claim import claims
from pathprice.pricing.methods.pde.scheme import Sizes
from pathprice.pricing.methods.pseudospectral import engine as pseudospectral
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from pathprice.service.devices.hardware import Hardware
from pathprice.service.settings import Settings

SOLVERS = {"finite_difference": finite_difference.SOLVER, "pseudospectral": pseudospectral.SOLVER}


class Timed(NamedTuple):
    price: float
    ms: float


def request(instrument, spot, rate, model):
    if not isinstance(model, dict):
        model = {"type": "black_scholes", "volatility": model}
    terms = {"type": "vanilla", "right": "call", "strike": 100, "expiry": 0.5, **instrument}
    return {"instrument": terms, "market": {"spot": spot, "rate": rate}, "model": model}


def exact(case):
    return pathprice.price(case | {"tolerance": 1e-9}).price


def solved(case, method, nodes, steps, variance_nodes=1):
    (claim,) = claims(resolve(validate(case)))
    sizes = Sizes(nodes, variance_nodes, steps)
    return _timed(lambda: SOLVERS[method].value(claim, sizes, _backend(), NEVER)[0].value)


def convolved(case, nodes):
    (claim,) = path_integral.claims(resolve(validate(case)), 1)
    return _timed(lambda: claim.value(nodes, 8.0, _backend(), NEVER))


def tree(case, steps, scheme="crr"):
    """The textbook tree. Its time includes one closed form."""
    method = {"type": "lattice", "scheme": scheme, "steps": steps}
    return _timed(lambda: pathprice.price(case | {"method": method}).price)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def panels(rows, columns):
    figure = Figure(figsize=(3.6 * columns, 3.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


@cache
def _backend():
    hardware = Hardware(Settings(threads=1))
    return hardware.compiled or hardware.numpy


def _timed(price):
    """The better of two runs."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        value = price()
        seconds.append(time.perf_counter() - start)
    return Timed(value, 1e3 * min(seconds))
