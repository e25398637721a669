"""Seeded term sheets of the library. Each pays amounts of about the spot's size."""

import math

FAMILIES = {
    "finite_script": (
        "step_down",
        "phoenix",
        "snowball",
        "reverse_convertible",
        "range_accrual",
        "accumulator",
    ),
    "choosing_script": ("issuer_callable", "issuer_callable", "compound", "chooser"),
    "path_script": ("target_redemption", "cliquet", "forward_start", "variance_swap"),
    "script_on_three": ("step_down", "phoenix", "range_accrual", "issuer_callable"),
}


def random_sheet(maker, kind):
    """`maker` is that of `random_requests`."""
    name, uniform, spot = maker.pick(*FAMILIES[kind]), maker.random.uniform, maker.spot
    few = int(maker.between(2, 9))
    many, once = few * int(maker.between(1, 14)), [maker.expiry * uniform(0.1, 0.9)]

    def share(low, high):
        return maker.level(uniform(low, high)) / spot

    size = min(maker.deviation, 1.5)
    note = {
        "notional": spot,
        "initial": spot,
        "coupon": size * uniform(0.02, 0.1),
        "knock_in": share(-2, -0.7),
    }
    watched, step = {"observations": few, "knock_in": many}, size / math.sqrt(few)
    terms, dates = {
        "step_down": (
            note
            | {"trigger": [share(-0.1 * k - 0.3, -0.1 * k) for k in range(few)]}
            | {
                "lizard_level": share(-1, -0.5),
                "lizard_coupon": [0.05 * (k == 1) for k in range(few)],
            },
            watched,
        ),
        "phoenix": (note | {"coupon_level": share(-1, -0.3), "trigger": share(-0.2, 0.3)}, watched),
        "snowball": (note | {"knock_out": share(0, 0.3)}, watched),
        "reverse_convertible": (note, {"coupons": few, "knock_in": many}),
        "issuer_callable": (note | {"coupon_level": share(-1.2, -0.5)}, watched),
        "range_accrual": (
            {
                "notional": spot,
                "initial": spot,
                "coupon": 0.1,
                "lower": share(-1, -0.1),
                "upper": share(0.1, 1),
            },
            {"fixings": min(many, 4 * few), "coupons": few},
        ),
        "accumulator": (
            {
                "strike": spot * share(-0.6, -0.1),
                "knock_out": spot * share(0.1, 0.6),
                "shares": 1 / many,
            },
            {"fixings": many},
        ),
        "compound": (
            {
                "strike": spot * share(-0.5, 0.5),
                "premium": 0.2 * size * spot,
                "sign": maker.pick(1, -1),
            },
            {"decision": once},
        ),
        "chooser": ({"strike": spot * share(-0.5, 0.5)}, {"decision": once}),
        "target_redemption": (
            {"strike": spot * share(-0.4, 0), "target": size * spot, "units": 1 / few},
            {"fixings": few},
        ),
        "cliquet": (
            {"notional": spot, "floor": -step * uniform(0, 1), "cap": step * uniform(0.3, 1.5)},
            {"resets": few},
        ),
        "forward_start": (
            {"moneyness": share(-0.5, 0.5), "sign": maker.pick(1, -1)},
            {"start": once},
        ),
        "variance_swap": (
            {
                "notional": spot,
                "strike": maker.volatility,
                "fixings_a_year": many / maker.expiry,
                "cap": maker.pick(0, 2.5),
            },
            {"fixings": many},
        ),
    }[name]
    return {
        "type": "term_sheet",
        "sheet": name,
        "expiry": maker.expiry,
        "terms": terms,
        "dates": dates,
    }
