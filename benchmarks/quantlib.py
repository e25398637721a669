"""The benchmark's contracts in QuantLib, from our own requests. Under ACT/360 each date is a day.

Each function gives (prices, standard error), the latter 0 unless it simulates.
"""

import QuantLib as ql  # noqa: N813

TODAY = ql.Date(4, 1, 2027)
DAYS, CALENDAR = ql.Actual360(), ql.NullCalendar()
RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}
ql.Settings.instance().evaluationDate = TODAY


def _curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _process(request, asset=None):
    market, volatility = request["market"], request["model"]["volatility"]
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(market["spot"] if asset is None else market["spot"][asset])),
        _curve(market.get("dividend_yield", 0.0)),
        _curve(market["rate"]),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, CALENDAR, volatility, DAYS)),
    )


def _heston(request):
    market, (_, *parameters) = request["market"], request["model"].values()
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    return ql.HestonModel(ql.HestonProcess(_curve(market["rate"]), _curve(0.0), spot, *parameters))


def _dates(terms, count):
    return [TODAY + round(360 * terms["expiry"] * k / count) for k in range(1, count + 1)]


def _terms(request):
    terms = request["instrument"]
    payoff = ql.PlainVanillaPayoff(RIGHTS[terms["right"]], terms["strike"])
    expiry, style = TODAY + round(360 * terms["expiry"]), terms.get("exercise")
    if style == "bermudan":
        return payoff, ql.BermudanExercise(_dates(terms, terms["exercise_times"]))
    return payoff, ql.AmericanExercise(TODAY, expiry) if style else ql.EuropeanExercise(expiry)


def _value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def _asian(request):
    dates = _dates(request["instrument"], request["instrument"]["fixings"])
    return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *_terms(request))


def simulated_asian(request, paths):
    engine = ql.MCDiscreteArithmeticAPEngine(
        _process(request),
        "pseudorandom",
        brownianBridge=False,
        antitheticVariate=False,
        controlVariate=False,
        requiredSamples=paths,
        seed=1,
    )
    return [_value(option := _asian(request), engine)], option.errorEstimate()


def barrier(request):
    terms = request["instrument"]
    option = ql.BarrierOption(ql.Barrier.DownOut, terms["lower"], 0.0, *_terms(request))
    engine = ql.MCBarrierEngine(
        _process(request),
        "pseudorandom",
        timeSteps=terms["monitoring"],
        requiredSamples=100_000,
        isBiased=True,  # no bridge between the dates
        seed=1,
    )
    return [_value(option, engine)], option.errorEstimate()


def asian(request):
    engine = ql.FdBlackScholesAsianEngine(_process(request), 400, 400, 400)
    return [_value(_asian(request), engine)], 0


def max_call(request):
    payoff, exercise = _terms(request)
    processes, correlation = [_process(request, i) for i in (0, 1)], request["model"]["correlation"]
    engine = ql.Fd2dBlackScholesVanillaEngine(*processes, correlation, 400, 400, 90)
    return [_value(ql.BasketOption(ql.MaxBasketPayoff(payoff), exercise), engine)], 0


def heston_american(request):
    engine = ql.FdHestonVanillaEngine(_heston(request), 800, 400, 50)
    return [_value(ql.VanillaOption(*_terms(request)), engine)], 0


def bermudan(request):
    engine = ql.FdBlackScholesVanillaEngine(_process(request), 480, 1600)
    return [_value(ql.VanillaOption(*_terms(request)), engine)], 0


def americans(*requests):
    scheme = ql.QdFpAmericanEngine.accurateScheme()
    return [
        _value(ql.VanillaOption(*_terms(r)), ql.QdFpAmericanEngine(_process(r), scheme))
        for r in requests
    ], 0


def europeans(*requests):
    return [
        _value(ql.VanillaOption(*_terms(r)), ql.AnalyticEuropeanEngine(_process(r)))
        for r in requests
    ], 0


def heston_chain(*requests):
    engine = ql.AnalyticHestonEngine(_heston(requests[0]))
    return [_value(ql.VanillaOption(*_terms(r)), engine) for r in requests], 0


def _dividends(request):
    paid = [
        own
        for own in request["market"]["dividends"]
        if own["time"] < request["instrument"]["expiry"]
    ]
    days = [TODAY + round(360 * own["time"]) for own in paid]
    return ql.DividendVector(days, [own["amount"] for own in paid])


def dividend_americans(requests):
    return [
        _value(
            ql.VanillaOption(*_terms(r)),
            ql.FdBlackScholesVanillaEngine(_process(r), _dividends(r), 400, 400),
        )
        for r in requests
    ]


def dividend_volatilities(requests):
    """`impliedVolatility` chooses its own grid, of 100 × 100."""
    return [
        ql.VanillaOption(*_terms(r)).impliedVolatility(
            r["price"], _process(r | {"model": {"volatility": 0.3}}), _dividends(r), r["tolerance"]
        )
        for r in requests
    ]


def heston_fit(request):
    """Gives the root of the mean squared miss in volatility, which it minimises."""
    market, start = request["market"], {"type": "heston", "v0": 0.04, "kappa": 1.0, "theta": 0.04}
    model = _heston({"market": market, "model": start | {"xi": 0.4, "rho": -0.5}})
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for quote in request["quotes"]:
        terms = (
            ql.Period(round(360 * quote["expiry"]), ql.Days),
            CALENDAR,
            market["spot"],
            quote["strike"],
        )
        volatility, curves = (
            ql.QuoteHandle(ql.SimpleQuote(quote["implied_vol"])),
            (_curve(market["rate"]), _curve(0.0)),
        )
        helpers.append(
            ql.HestonModelHelper(
                *terms, volatility, *curves, ql.BlackCalibrationHelper.ImpliedVolError
            )
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return (sum(helper.calibrationError() ** 2 for helper in helpers) / len(helpers)) ** 0.5
