"""Independent prices, in the market of `helpers.request_for`: QuantLib, and direct quadrature."""

import math

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

SPOT, RATE, YIELD, VOLATILITY = 100.0, 0.05, 0.02, 0.25
TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
EXPIRY = TODAY + 360
RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}


def process(spot=SPOT, volatility=VOLATILITY):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, YIELD, DAYS)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, DAYS)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), volatility, DAYS)),
    )


def _value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def _terms(right, strike):
    return ql.PlainVanillaPayoff(RIGHTS[right], strike), ql.EuropeanExercise(EXPIRY)


def european(right, strike, pays=None):
    payoff = {
        None: ql.PlainVanillaPayoff(RIGHTS[right], strike),
        "cash": ql.CashOrNothingPayoff(RIGHTS[right], strike, 1.0),
        "asset": ql.AssetOrNothingPayoff(RIGHTS[right], strike),
    }[pays]
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(EXPIRY))
    return _value(option, ql.AnalyticEuropeanEngine(process()))


def bachelier(right, strike, spot, volatility):
    forward = spot * math.exp(RATE - YIELD)
    return ql.bachelierBlackFormula(RIGHTS[right], strike, forward, volatility, math.exp(-RATE))


def barrier(right, strike, knock, lower=None, upper=None, rebate=0.0):
    if lower and upper:
        kind = getattr(ql.DoubleBarrier, f"Knock{knock.title()}")
        option = ql.DoubleBarrierOption(kind, lower, upper, 0.0, *_terms(right, strike))
        return _value(option, ql.AnalyticDoubleBarrierEngine(process(), 20))
    kind = getattr(ql.Barrier, ("Down" if lower else "Up") + knock.title())
    option = ql.BarrierOption(kind, lower or upper, rebate, *_terms(right, strike))
    return _value(option, ql.AnalyticBarrierEngine(process()))


def asian(right, strike, fixings, average="geometric", past=()):
    if fixings == "continuous":
        option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *_terms(right, strike))
        return _value(option, ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process()))
    dates = [TODAY + 360 * k // fixings for k in range(1, fixings + 1)]
    if average == "geometric":
        history = ql.Average.Geometric, float(math.prod(past)), len(past)
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process())
    else:
        history = ql.Average.Arithmetic, float(sum(past)), len(past)
        engine = ql.ChoiAsianEngine(process(), 20)
    return _value(ql.DiscreteAveragingAsianOption(*history, dates, *_terms(right, strike)), engine)


def lookback(right, strike, least, most):
    running = most if (right == "call") == (strike is not None) else least
    if strike is None:
        terms = ql.FloatingTypePayoff(RIGHTS[right]), ql.EuropeanExercise(EXPIRY)
        option = ql.ContinuousFloatingLookbackOption(running, *terms)
        return _value(option, ql.AnalyticContinuousFloatingLookbackEngine(process()))
    option = ql.ContinuousFixedLookbackOption(running, *_terms(right, strike))
    return _value(option, ql.AnalyticContinuousFixedLookbackEngine(process()))


def basket(right, strike, combine, spots, volatilities, correlation, weights=None):
    payoff, exercise = _terms(right, strike)
    processes = [process(*asset) for asset in zip(spots, volatilities, strict=True)]
    if combine != "sum":
        payoff = (ql.MaxBasketPayoff if combine == "max" else ql.MinBasketPayoff)(payoff)
        return _value(ql.BasketOption(payoff, exercise), ql.StulzEngine(*processes, correlation))
    matrix = ql.Matrix(np.where(np.eye(len(spots)), 1.0, correlation).tolist())
    option = ql.BasketOption(ql.AverageBasketPayoff(payoff, weights), exercise)
    return _value(option, ql.ChoiBasketEngine(processes, matrix, 20))


def bermudan(right, strike, dates):
    """By finite differences, good to about 2e-5."""
    exercise = ql.BermudanExercise([TODAY + 360 * k // dates for k in range(1, dates + 1)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(RIGHTS[right], strike), exercise)
    return _value(option, ql.FdBlackScholesVanillaEngine(process(), 3600, 4000))


def american(right, strike, spot=SPOT):
    option = ql.VanillaOption(_terms(right, strike)[0], ql.AmericanExercise(TODAY, EXPIRY))
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return _value(option, ql.QdFpAmericanEngine(process(spot), scheme))


def _heston_model(model, spot=SPOT, dividend_yield=YIELD):
    yields = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend_yield, DAYS))
    market = process().riskFreeRate(), yields, ql.QuoteHandle(ql.SimpleQuote(spot))
    if model["type"] == "heston":
        return ql.HestonModel(ql.HestonProcess(*market, *list(model.values())[1:]))
    return ql.BatesModel(ql.BatesProcess(*market, *list(model.values())[1:]))


def stochastic_volatility(right, strike, model, days=360, spot=SPOT, dividend_yield=YIELD):
    option = ql.VanillaOption(_terms(right, strike)[0], ql.EuropeanExercise(TODAY + days))
    engine = ql.AnalyticHestonEngine if model["type"] == "heston" else ql.BatesEngine
    return _value(option, engine(_heston_model(model, spot, dividend_yield), 1e-13, 1_000_000))


def heston_by_differences(right, model, terms):
    """Good to about 5e-3."""
    payoff, exercise = _terms(right, 100)
    if terms["type"] == "barrier":
        option = ql.BarrierOption(ql.Barrier.DownOut, terms["lower"], 0.0, payoff, exercise)
        coarse, fine = (  # its error goes as the time step here, so that is extrapolated away
            _value(option, ql.FdHestonBarrierEngine(_heston_model(model), steps, 400, 40, 2))
            for steps in (200, 400)
        )
        return 2 * fine - coarse
    exercise = ql.AmericanExercise(TODAY, EXPIRY)
    if dates := terms.get("exercise_times"):
        exercise = ql.BermudanExercise([TODAY + 360 * k // dates for k in range(1, dates + 1)])
    engine = ql.FdHestonVanillaEngine(_heston_model(model), 400, 200, 40)
    return _value(ql.VanillaOption(payoff, exercise), engine)


def corridor_put(spot, strike, time, lower=0.0, upper=math.inf):
    """A put that pays only if the price ends between two levels."""
    forward, deviation = spot * math.exp((RATE - YIELD) * time), VOLATILITY * math.sqrt(time)

    def below(level):
        d = math.log(max(level, 1e-300) / forward) / deviation + deviation / 2
        return strike * ndtr(d) - forward * ndtr(d - deviation)

    return math.exp(-RATE * time) * max(below(min(upper, strike)) - below(lower), 0.0)


def expectation(value, time, breaks):
    """The discounted mean of `value` of the price at `time`, integrated between its kinks."""
    deviation = VOLATILITY * math.sqrt(time)
    median = SPOT * math.exp((RATE - YIELD) * time - deviation**2 / 2)
    points = [math.log(level / median) / deviation for level in breaks]

    def integrand(z):
        return value(median * math.exp(deviation * z)) * math.exp(-z * z / 2)

    total, _ = quad(integrand, -10, 10, points=points, epsabs=1e-12, epsrel=1e-13, limit=200)
    return math.exp(-RATE * time) * total / math.sqrt(2 * math.pi)


def two_date_bermudan_put(strike, first):
    def hold(spot):
        return corridor_put(spot, strike, 1 - first)

    boundary = brentq(lambda spot: hold(spot) - (strike - spot), 1, strike, xtol=1e-13)
    return expectation(lambda spot: max(hold(spot), strike - spot), first, [boundary])


def two_date_knock_out_put(strike, first, lower, upper, rebate):
    """Watched at `first` and at expiry, each with its own levels."""
    time = 1 - first
    deviation = VOLATILITY * math.sqrt(time)

    def value(spot):
        if not lower[0] < spot < upper[0]:
            return rebate
        mean = math.log(spot) + (RATE - YIELD) * time - deviation**2 / 2
        low, high = (ndtr((math.log(levels[1]) - mean) / deviation) for levels in (lower, upper))
        later = rebate * math.exp(-RATE * time) * (1 - high + low)
        return corridor_put(spot, strike, time, lower[1], upper[1]) + later

    return expectation(value, first, [lower[0], upper[0]])


def two_asset_basket(request):
    """A European `sum`, `max` or `min` on flat numbers. Given the first asset's move, the payoff is
    a mix of vanillas on the second, and one integral is left."""
    terms, market, model = request["instrument"], request["market"], request["model"]
    expiry, strike, sign = terms["expiry"], terms["strike"], 1 if terms["right"] == "call" else -1
    rho = np.broadcast_to(model["correlation"], (2, 2))[0, 1]
    first, second = np.array(model["volatility"]) * math.sqrt(expiry)
    weights = terms.get("weights") or [0.5 if terms["combine"] == "sum" else 1.0] * 2
    growth = math.exp((market["rate"] - market["dividend_yield"]) * expiry)
    forwards, rest = growth * np.multiply(weights, market["spot"]), second * math.sqrt(1 - rho**2)

    def given(z):
        one = forwards[0] * math.exp(first * z - first**2 / 2)
        mean = forwards[1] * math.exp(rho * second * z - (rho * second) ** 2 / 2)

        def vanilla(side, level):
            """The mean of (side·(the second term - level))⁺; that term may be negative."""
            if level * mean <= 0:
                return max(side * (mean - level), 0.0)
            d, side = math.log(mean / level) / rest + rest / 2, side * np.sign(mean)
            return side * (abs(mean) * ndtr(side * d) - abs(level) * ndtr(side * (d - rest)))

        gain = max(sign * (one - strike), 0.0)
        if terms["combine"] == "sum":
            return vanilla(sign, strike - one)
        if (terms["combine"] == "max") == (sign > 0):
            return gain + vanilla(sign, strike + sign * gain)
        return vanilla(sign, strike) - vanilla(sign, strike + sign * gain)

    kink = (math.log(max(strike / forwards[0], 1e-300)) + first**2 / 2) / first
    points = sorted({*range(-9, 11), float(np.clip(kink, -9, 10))})
    total = quad(
        lambda z: given(z) * math.exp(-z * z / 2),
        -10,
        11,
        points=points,
        epsabs=1e-12,
        epsrel=1e-13,
        limit=400,
    )[0]
    return math.exp(-market["rate"] * expiry) * total / math.sqrt(2 * math.pi)
