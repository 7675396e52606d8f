"""QuantLib's normal volatilities under Hull-White, and its calibration, on whole months."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(1, 1, 2030)
COUNT = ql.SimpleDayCounter()  # Every month is a twelfth of a year, as in our times.
_UNADJUSTED = ql.NullCalendar(), ql.Unadjusted, False, COUNT


def months(years):
    return ql.Period(round(12 * years), ql.Months)


def clock_factor(expiry):
    """Our volatility over QuantLib's, whose Bachelier formula always counts 365 days a year."""
    return np.sqrt(ql.Actual365Fixed().yearFraction(TODAY, TODAY + months(expiry)) / expiry)


def set_up(curve, expiries, tenors, volatilities, coupons_per_year):
    """A model, and a helper for each quote whose error is that in the normal volatility."""
    ql.Settings.instance().evaluationDate = TODAY
    times = np.arange(round(12 * np.max(np.add(expiries, tenors))) + 1) / 12
    discounts = ql.DiscountCurve([TODAY + months(t) for t in times], curve.discount(times), COUNT)
    discounts.enableExtrapolation()
    handle = ql.YieldTermStructureHandle(discounts)
    period = months(1 / coupons_per_year)
    index = ql.IborIndex("index", period, 0, ql.EURCurrency(), *_UNADJUSTED, handle)
    model = ql.HullWhite(handle)
    engine = ql.JamshidianSwaptionEngine(model)
    helpers = []
    for expiry, tenor, volatility in zip(expiries, tenors, volatilities, strict=True):
        quote = ql.QuoteHandle(ql.SimpleQuote(volatility / clock_factor(expiry)))
        helper = ql.SwaptionHelper(
            *(months(expiry), months(tenor), quote, index, period, COUNT, COUNT, handle),
            *(ql.BlackCalibrationHelper.ImpliedVolError, ql.nullDouble(), 1.0, ql.Normal),
        )
        helper.setPricingEngine(engine)
        helpers.append(helper)
    return model, helpers


def volatility(rates, expiry, tenor, coupons_per_year=1):
    model, (helper,) = set_up(rates.curve, [expiry], [tenor], [0.01], coupons_per_year)
    model.setParams(ql.Array([rates.a, rates.sigma]))
    implied = helper.impliedVolatility(helper.modelValue(), 1e-14, 100, 1e-6, 0.5)
    return implied * clock_factor(expiry)


def calibrate(model, helpers, start=(0.1, 0.01)):
    """(a, sigma) by Levenberg-Marquardt. The start is QuantLib's own default."""
    model.setParams(ql.Array(start))
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 100, 1e-8, 1e-8, 1e-8))
    return tuple(model.params())
