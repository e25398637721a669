"""The benchmark's contracts in QuantLib. Under ACT/360 every date is a whole day."""

import QuantLib as ql  # noqa: N813

TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual360()


def process(spot, rate, volatility):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, DAYS)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), volatility, DAYS)),
    )


def asian(spot, fixings, paths):
    """A call at 100 with daily fixings, by plain pseudo-random paths: (price, standard error)."""
    dates = [TODAY + day for day in range(1, fixings + 1)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        0.0,
        0,
        dates,
        ql.PlainVanillaPayoff(ql.Option.Call, 100.0),
        ql.EuropeanExercise(dates[-1]),
    )
    engine = ql.MCDiscreteArithmeticAPEngine(
        process(spot, 0.05, 0.2),
        "pseudorandom",
        brownianBridge=False,
        antitheticVariate=False,
        controlVariate=False,
        requiredSamples=paths,
        seed=1,
    )
    option.setPricingEngine(engine)
    return option.NPV(), option.errorEstimate()


def heston_american(spot, model):
    """A quarter-year put at 100, on 800 time steps, 400 prices and 50 variances."""
    flat = process(spot, 0.1, 0.2)
    market = flat.riskFreeRate(), flat.dividendYield(), ql.QuoteHandle(ql.SimpleQuote(spot))
    heston = ql.HestonModel(ql.HestonProcess(*market, *model.values()))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.AmericanExercise(TODAY, TODAY + 90)
    )
    option.setPricingEngine(ql.FdHestonVanillaEngine(heston, 800, 400, 50))
    return option.NPV()


def barrier(spot, dates, paths):
    """A half-year put at 100, knocked out at 50 on its dates only: (price, standard error)."""
    option = ql.BarrierOption(
        ql.Barrier.DownOut,
        50.0,
        0.0,
        ql.PlainVanillaPayoff(ql.Option.Put, 100.0),
        ql.EuropeanExercise(TODAY + 180),
    )
    engine = ql.MCBarrierEngine(
        process(spot, 0.1, 0.25),
        "pseudorandom",
        timeSteps=dates,
        requiredSamples=paths,
        isBiased=True,  # no bridge between the dates
        seed=1,
    )
    option.setPricingEngine(engine)
    return option.NPV(), option.errorEstimate()


def asian_by_differences(spot, fixings):
    """A one-year call at 100, on 400 time steps, 400 prices and 400 averages."""
    dates = [TODAY + 360 * k // fixings for k in range(1, fixings + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    option.setPricingEngine(ql.FdBlackScholesAsianEngine(process(spot, 0.05, 0.2), 400, 400, 400))
    return option.NPV()
