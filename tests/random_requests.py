"""Seeded random requests, a third of them in hard corners."""

import math

import numpy as np

from tests.random_sheets import random_sheet

KINDS = (
    "european",
    "bachelier",
    "bermudan",
    "continuous_barrier",
    "discrete_barrier",
    "geometric_asian",
    "arithmetic_asian",
    "basket",
    "bermudan_basket",
    "american",
    "continuous_lookback",
    "discrete_lookback",
    "step",
    "american_basket",
)
"""Under Black-Scholes or Bachelier, with a method on the GPU."""

MODELS = ("heston", "bates", "svjj", "merton", "kou", "variance_gamma", "nig", "cgmy")
LEVY = MODELS[3:]
NOTES = ("note", "note_on_two", "note_on_three")
BONDS = ("european_bond", "bermudan_bond", "american_bond")
TOUCHES = ("continuous_touch", "discrete_touch")
SCRIPTS = ("finite_script", "choosing_script", "path_script", "script_on_three")


def random_request(kind, seed, model=None, *, ordinary=False):
    """`kind` is one of those above. `model` is one of MODELS, "fractional",
    "local_vol", or "dividends" for Black-Scholes with cash dividends. An `ordinary` request
    lies in no hard corner."""
    random = np.random.default_rng(
        [(*KINDS, *BONDS, *NOTES, "zero_bond", *TOUCHES, *SCRIPTS).index(kind), seed]
    )
    maker = _Maker(random, ordinary)
    if kind.endswith("bond"):
        return maker.bond(kind.partition("_")[0], model)
    request = maker.request(kind)
    spots = request["market"]["spot"]
    if model == "dividends":
        return request | {"market": request["market"] | {"dividends": maker.dividends(spots)}}
    if model == "local_vol" and isinstance(spots, list):
        surfaces = [maker.parameters(model) for _ in spots]
        correlation = request["model"]["correlation"]
        return request | {
            "model": {"type": model, "surfaces": surfaces, "correlation": correlation}
        }
    return request | {"model": {"type": model, **maker.parameters(model)}} if model else request


class _Maker:
    def __init__(self, random, ordinary):
        self.random, self.hard = random, random.random() < 1 / 3 and not ordinary
        self.spot = self.between(1e-3, 1e6) if self.hard else 100.0
        self.expiry = self.between(1e-4, 30) if self.hard else self.between(0.1, 3)
        self.volatility = self.between(0.01, 2) if self.hard else self.between(0.1, 0.5)
        self.deviation = self.volatility * math.sqrt(self.expiry)

    def between(self, low, high):
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def level(self, deviations):
        return self.spot * math.exp(deviations * min(self.deviation, 1.5))

    def schedule(self, most):
        count = int(self.between(1, most + 1))
        if self.random.random() < 0.7:
            return count
        times = np.cumsum(self.random.uniform(0.1, 1, count))
        return (times / times[-1] * self.expiry * self.pick(1, 1, 0.8)).tolist()

    def curve(self, name, draw):
        if self.random.random() < 0.8:
            return draw()
        times = np.cumsum(self.random.uniform(0.15, 0.5, 3)) * self.expiry
        return {"times": times.tolist(), name: [draw() for _ in times]}

    def request(self, kind):
        assets = self.pick(2, 2, 3) if "basket" in kind else 1
        assets += NOTES.index(kind) if kind in NOTES else 2 * (kind == "script_on_three")
        reach = 0.15 if self.hard else 0.06
        rate = self.random.uniform(-reach / 3, reach)
        market = {
            "spot": self.spot,
            "rate": self.curve("zero_rates", lambda: rate * self.random.uniform(0.7, 1.3)),
            "dividend_yield": self.pick(0.0, self.random.uniform(-reach / 3, reach)),
        }
        volatilities = [
            self.curve("instantaneous", lambda: self.volatility * self.between(0.7, 1.4))
            for _ in range(assets)
        ]
        model = {"type": "black_scholes", "volatility": volatilities[0]}
        if kind == "bachelier":
            model = {"type": "bachelier", "volatility": self.volatility * self.spot}
        if assets > 1:
            market["spot"] = [self.level(0.4 * self.random.normal()) for _ in range(assets)]
            model.update(volatility=volatilities, correlation=self.correlation(assets))
        if kind in NOTES:
            return {"instrument": self.note(assets), "market": market, "model": model}
        if kind in TOUCHES:
            return {"instrument": self.touch(kind), "market": market, "model": model}
        if kind in SCRIPTS:
            return {"instrument": random_sheet(self, kind), "market": market, "model": model}
        instrument = {
            "right": self.pick("call", "put"),
            "strike": self.level(self.random.normal() * (2 if self.hard else 0.7)),
            "expiry": self.expiry,
            **self.terms(kind, assets),
        }
        return {"instrument": instrument, "market": market, "model": model}

    def touch(self, kind):
        barrier = self.terms(kind.replace("touch", "barrier"), 1)
        terms = {
            name: barrier[name] for name in ("lower", "upper", "monitoring") if name in barrier
        }
        how = self.pick({}, {"paid": "at_touch"}, {"pays_if": "untouched"})
        return {"type": "touch", "expiry": self.expiry, "cash": self.spot, **terms, **how}

    def note(self, assets):
        dates = int(self.between(1, 9))
        top, fall = self.random.uniform(-0.5, 0.3), self.random.uniform(0, 0.8)
        observations = [
            {
                "time": self.expiry * k / dates,
                "barrier": self.level(top - fall * k / dates) / self.spot,
                "coupon": 0.03 * k,
            }
            for k in range(1, dates + 1)
        ]
        level = self.level(top - fall - self.random.uniform(-0.2, 1.5)) / self.spot
        knock_in = {"level": level, "monitoring": self.schedule((250, 30, 4)[assets - 1])}
        return {
            "type": "autocallable",
            "initial_levels": self.spot,
            "observations": observations,
            "knock_in": self.pick(None, knock_in, knock_in, knock_in),
        }

    def dividends(self, spots):
        size = self.spot * (self.between(0.01, 1.3) if self.hard else self.between(0.005, 0.04))
        times = [
            self.pick(0.5, 1.0, self.random.uniform(0.05, 0.95)) for _ in range(self.pick(1, 3))
        ]
        dividends = [{"time": self.expiry * time, "amount": size / len(times)} for time in times]
        if isinstance(spots, list):
            return [own | {"asset": k % len(spots)} for k, own in enumerate(dividends)]
        return dividends

    def bond(self, exercise, model):
        uniform, cir = self.random.uniform, self.pick(True, False)
        cir = model == "cir" if model in ("cir", "vasicek") else cir
        expiry = self.between(1e-3, 15) if self.hard else self.between(0.25, 5)
        life = self.between(0.05, 15)
        r0, theta = (uniform(0.001 if cir else -0.01, 0.08) for _ in range(2))
        noise = self.between(5e-4, 0.03) if self.hard else uniform(0.004, 0.02)
        kappa = self.pick(0, 1e-6, 0.1, 5) if self.hard else self.between(0.03, 1.5)
        forward = math.exp(-life * (r0 + theta) / 2)
        spread = noise * min(life, 1 / (kappa + 1e-9)) * math.sqrt(min(expiry, 3))
        instrument = {
            "type": "bond_option",
            "right": self.pick("call", "put"),
            "strike": forward * math.exp(self.random.normal() * spread),
            "expiry": expiry,
            "maturity": expiry + life,
            "exercise": exercise,
        }
        if exercise == "bermudan":
            self.expiry = expiry
            instrument["exercise_times"] = self.schedule(20)
        if exercise == "zero":
            instrument = {"type": "zero_bond", "maturity": expiry + life}
        sigma = noise * (self.pick(5, 5, 15) if cir else 1)
        model = {"r0": r0, "kappa": kappa, "theta": theta, "sigma": sigma}
        return {"instrument": instrument, "model": {"type": "cir" if cir else "vasicek", **model}}

    def parameters(self, model):
        sigma, uniform = self.volatility, self.random.uniform
        if model == "fractional":
            return {
                "volatility": self.curve("instantaneous", lambda: sigma * self.between(0.7, 1.4)),
                "hurst": uniform(0.02, 0.98) if self.hard else uniform(0.3, 0.8),
                "convention": self.pick("distribution", "distribution", "pde"),
            }
        if model == "local_vol":
            moves, times = np.linspace(-2.5, 2.5, 9), self.expiry * np.array([0.3, 0.6, 1.1])
            smile = sigma * (1 - uniform(0, 0.1) * moves + uniform(0, 0.015) * moves**2)
            return {
                "times": times.tolist(),
                "strikes": [*map(self.level, moves)],
                "implied_vols": np.outer([1, uniform(0.95, 1.1), 1.05], smile).tolist(),
            }
        jumps = {
            "jump_intensity": self.between(0.01, 10) if self.hard else self.between(0.1, 2),
            "jump_mean": uniform(-0.25, 0.1),
            "jump_std": self.pick(0, 0.01, 0.4) if self.hard else uniform(0.05, 0.25),
        }
        heston = {
            "v0": sigma**2,
            "kappa": self.between(0.01, 20) if self.hard else uniform(0.5, 5),
            "theta": (sigma * self.between(0.6, 1.6)) ** 2,
            "xi": self.pick(0, 1e-6, 0.3, 1, 2) if self.hard else uniform(0.1, 1),
            "rho": self.pick(-1, -0.95, 0, 0.9) if self.hard else uniform(-0.85, 0.3),
        }
        lower, upper, power = self.between(2, 30), self.between(3, 40), uniform(-0.5, 1.9)
        power = self.pick(0, 1, power, power) if self.hard else power
        moment = math.gamma(2 - power) * (lower ** (power - 2) + upper ** (power - 2))
        return {
            "heston": heston,
            "bates": heston | jumps,
            "svjj": heston
            | jumps
            | {"variance_jump_mean": uniform(0, 0.1), "jump_correlation": uniform(-1, 0.3)},
            "merton": {"volatility": sigma, **jumps},
            "kou": {
                "volatility": sigma * (not self.hard or self.pick(0, 1)),
                "jump_intensity": jumps["jump_intensity"],
                "up_probability": uniform(0, 1),
                "up_rate": upper,
                "down_rate": lower,
            },
            "variance_gamma": {
                "sigma": sigma,
                "theta": uniform(-0.3, 0.1),
                "nu": self.between(0.02, 2) / max(1, 2 * sigma**2),
            },
            "nig": {
                "alpha": (lower + upper) / 2,
                "beta": (lower - upper) / 2,
                "delta": sigma**2 * lower,
            },
            "cgmy": {"c": sigma**2 / moment, "g": lower, "m": upper, "y": power},
        }[model]

    def correlation(self, assets):
        if self.hard:
            gap = self.between(1e-4, 0.3)
            return self.pick(1 - gap, (gap - 1) / (assets - 1))
        rows = self.random.normal(size=(assets, assets + 2)) + 0.5
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return (rows @ rows.T).tolist()

    def terms(self, kind, assets):
        if kind in ("european", "bachelier"):
            digital = {"type": "digital", "pays": self.pick("cash", "asset")}
            return self.pick({"type": "vanilla"}, digital)
        if kind == "american":
            return {"type": "vanilla", "exercise": "american"}
        if kind == "bermudan":
            return {"type": "vanilla", "exercise": "bermudan", "exercise_times": self.schedule(60)}
        if "lookback" in kind:
            running = {"running_min": self.level(-0.3), "running_max": self.level(0.01)}
            return {
                "type": "lookback",
                "monitoring": "continuous" if "continuous" in kind else self.schedule(130),
                **self.pick({}, {"strike": None}),
                **self.pick({}, running),
            }
        if kind == "step":
            lower = {"lower": self.level(self.pick(-1, -1, 0.1, 0) * self.between(1e-2, 2))}
            upper = {"upper": self.level(0.2 + self.between(1e-2, 2))}
            rate = min(self.between(0.1, 200 if self.hard else 30) / self.expiry, 1e6)
            return {"type": "step", "knockout_rate": rate, **self.pick(lower, upper, lower | upper)}
        if "barrier" in kind:
            nearest = 1e-3 if self.hard else 0.1
            lower = {"lower": self.level(-self.between(nearest, 3))}
            upper = {"upper": self.level(self.between(nearest, 3))}
            return {
                "type": "barrier",
                "knock": self.pick("in", "out"),
                "rebate": self.pick(0, 0.03 * self.spot),
                "monitoring": "continuous" if "continuous" in kind else self.schedule(130),
                **self.pick(lower, upper, lower | upper),
            }
        if "asian" in kind:
            past = self.pick(0, 0, 3)
            seasoned = {"elapsed": self.expiry / 2, "running_average": self.level(0.2)}
            return {
                "type": "asian",
                "average": kind.partition("_")[0],
                **self.pick({}, {}, {"strike": None}),
                **self.pick(
                    {"fixings": self.schedule(60), "past_fixings": [self.level(0.2)] * past},
                    {"fixings": "continuous", **(seasoned if past else {})},
                ),
            }
        terms = {"type": "basket", "combine": self.pick("sum", "sum", "geometric", "max", "min")}
        if terms["combine"] == "sum" and self.random.random() < 0.4:
            terms["weights"] = [1.0, *[-1 / (assets - 1)] * (assets - 1)]
            terms["strike"] = self.level(0.3 * self.random.normal()) - self.spot
        if kind == "american_basket":
            terms["exercise"] = "american"
        if kind == "bermudan_basket":
            terms.update(
                exercise="bermudan", exercise_times=self.schedule(12 if assets == 2 else 4)
            )
        return terms
