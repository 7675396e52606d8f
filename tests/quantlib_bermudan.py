"""QuantLib's price of the right to give up a 30-year 3% bond for par on each anniversary."""

import QuantLib as ql


def swaption_price(steps, nodes):
    """A Bermudan payer swaption under Hull-White (0.1, 0.01) on a flat 3%, on this grid."""
    today, count = ql.Date(1, 1, 2030), ql.SimpleDayCounter()
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, count))
    year, calendar = ql.Period(1, ql.Years), ql.NullCalendar()
    index = ql.IborIndex(
        "yearly", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    dates = [today + ql.Period(k, ql.Years) for k in range(1, 31)]
    schedule = ql.Schedule(dates, calendar, ql.Unadjusted)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, 0.03, count, schedule, index, 0, count)
    option = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    option.setPricingEngine(
        ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.1, 0.01), steps, nodes)
    )
    return option.NPV()
