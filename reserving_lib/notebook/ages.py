"""The ages that a contract's times imply. Years since issue are easily taken for ages."""

import warnings
from typing import NamedTuple

from .._checks import number


class _Milestone(NamedTuple):
    name: str
    oldest: float  # An age above this is more likely a mistake than a wish.


_MATURITY = _Milestone("maturity", oldest=90)
_RETIREMENT = _Milestone("retirement", oldest=80)
# A pension's end only has to lie beyond all lives, so it is often put at 120 or a little later.
_PENSION_END = _Milestone("the end of the pension", oldest=130)


def show_ages(
    age: float,
    *,
    maturity: float | None = None,
    retirement: float | None = None,
    pension_end: float | None = None,
) -> None:
    """Print the policyholder's age at each of these times, which are years since issue.

    It warns of a `maturity` past age 90, a `retirement` past 80 and a `pension_end` past 130.

    >>> show_ages(30, retirement=40, pension_end=90)
    The policyholder is aged 30 at issue, 70 at retirement and 120 at the end of the pension.
    """
    age = number("age", age)
    times = {_MATURITY: maturity, _RETIREMENT: retirement, _PENSION_END: pension_end}
    ages = [f"{age:g} at issue"]
    for milestone, given in times.items():
        if given is None:
            continue
        years = number(milestone.name, given)
        ages.append(f"{age + years:g} at {milestone.name}")
        if age + years > milestone.oldest:
            warnings.warn(_too_old(milestone, age, years), stacklevel=2)
    *earlier, last = ages
    listed = f"{', '.join(earlier)} and {last}" if earlier else last
    print(f"The policyholder is aged {listed}.")


def _too_old(milestone: _Milestone, age: float, years: float) -> str:
    message = (
        f"{milestone.name} after {years:g} years is at age {age + years:g}, "
        "since times are years from issue and not ages"
    )
    if age < years <= milestone.oldest:
        message += f". For age {years:g}, give {years - age:g}"
    return message
