"""When the numbers and words of a fresh run count as the same as those that were stored."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .table import COORDINATES, FORMAT, KINDS_SINCE_FORMAT_2, Element

# A number that has an error of its own may be off by this many of them. An error is itself an
# estimate, and may be off by this factor.
ERRORS_ALLOWED = 4
ERROR_FACTOR = 2

_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
_SIMULATED = re.compile(rf"({_NUMBER})%? ± +({_NUMBER})")


class Unchecked(str):
    """A sentence about something that was not compared, where others are about differences."""


def agree(stored: ArrayLike, fresh: ArrayLike, exactly: float, error: ArrayLike = 0.0) -> Array:
    """Whether each number is within `exactly`, and the allowed multiple of its `error`."""
    allowed = exactly + ERRORS_ALLOWED * np.asarray(error)
    return np.isclose(stored, fresh, rtol=0, atol=allowed, equal_nan=True)


def errors_agree(stored: ArrayLike, fresh: ArrayLike, exactly: float) -> Array:
    """An error that has grown would otherwise excuse any number."""
    return np.maximum(stored, fresh) <= ERROR_FACTOR * np.minimum(stored, fresh) + exactly


def texts_agree(stored: str, fresh: str) -> bool:
    """A number written as "value ± error" is compared within its error, and all else exactly."""
    if _exact_words(stored) != _exact_words(fresh):
        return False
    for old, new in zip(_SIMULATED.findall(stored), _SIMULATED.findall(fresh), strict=True):
        (old_value, value_rounding), (old_error, error_rounding) = map(_as_printed, old)
        (new_value, _), (new_error, _) = map(_as_printed, new)
        if not agree(old_value, new_value, value_rounding, new_error):
            return False
        if not errors_agree(old_error, new_error, error_rounding):
            return False
    return True


def _exact_words(text: str) -> list[list[str]]:
    """Line by line. A table's columns follow its widest number, so spaces may then differ."""
    if not _SIMULATED.search(text):
        return [[text]]
    return [_SIMULATED.sub("± ±", line).split() for line in text.splitlines()]


def _as_printed(text: str) -> tuple[float, float]:
    """A number, and a little over the one unit in its last place that rounding may change it by."""
    number = Decimal(text.replace(",", ""))
    return float(number), 1.5 * 10.0 ** int(number.as_tuple().exponent)


def differences(
    stored: Sequence[Element], fresh: Sequence[Element], stored_format: int = FORMAT
) -> Iterator[str]:
    """A sentence for each element of a figure that differs, or that is `Unchecked`."""
    for element in fresh:
        if element.kind == "other":
            yield Unchecked(f"{element}: the numbers of a {element.style} cannot be read")
        elif stored_format == 1 and element.kind in KINDS_SINCE_FORMAT_2:
            yield Unchecked(f"{element}: format 1 did not store it; write the folder again")
    if stored_format == 1:
        left_out = ("other", *KINDS_SINCE_FORMAT_2)
        if any(x.kind == "other" for x in stored) and not any(x.kind in left_out for x in fresh):
            yield Unchecked("format 1 did not store the numbers of what it calls `other`")
        stored = [x for x in stored if x.kind not in left_out]
        fresh = [x for x in fresh if x.kind not in left_out]

    for panel in sorted({element.panel for element in (*stored, *fresh)}):
        before = [x for x in stored if x.panel == panel]
        now = [x for x in fresh if x.panel == panel]
        for kind in dict.fromkeys(element.kind for element in (*now, *before)):
            old = [x for x in before if x.kind == kind]
            new = [x for x in now if x.kind == kind]
            if len(old) != len(new):
                yield f"{Element(panel, kind)}: there are {len(new)}, but {len(old)} were stored"
                continue
            for old_element, new_element in zip(old, new, strict=True):
                if difference := _difference(old_element, new_element, now):
                    yield f"{new_element}: {difference}"


def _difference(stored: Element, fresh: Element, panel: Sequence[Element]) -> str | None:
    if stored.text != fresh.text:
        return f"its text was stored as {stored.text!r}"
    if stored.style != fresh.style:
        return f"its style is {fresh.style!r}, but was stored as {stored.style!r}"
    if _outline(stored) != _outline(fresh):
        return f"it has {_outline(fresh)}, but was stored with {_outline(stored)}"
    # Of the largest number along the same axis of a panel. A dot in print is a thousand times more.
    of_the_axis = 1e-6
    for name in (x for x in COORDINATES if x in fresh.numbers):
        exactly = of_the_axis * _extent(panel, name)
        error_name = f"{name}_error"
        error = fresh.numbers.get(error_name, 0.0)
        same = agree(stored.numbers[name], fresh.numbers[name], exactly, error)
        if not same.all():
            return _worst(stored, fresh, name, same)
        same = errors_agree(stored.numbers.get(error_name, 0.0), error, exactly)
        if not same.all():
            return _worst(stored, fresh, error_name, same)
    return None


def _outline(element: Element) -> str:
    if not element.numbers:
        return "no numbers"
    count = max(map(len, element.numbers.values()))
    return f"{count} of ({', '.join(element.numbers)})"


def _extent(panel: Sequence[Element], coordinate: str) -> float:
    values = np.concatenate([x.numbers[coordinate] for x in panel if coordinate in x.numbers])
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _worst(stored: Element, fresh: Element, name: str, same: Array) -> str:
    old = stored.numbers[name][~same]
    new = fresh.numbers[name][~same]
    worst = np.argmax(np.abs(new - old))
    return (
        f"{name} differs at {len(new)} of {len(same)} points, "
        f"most where it is {new[worst]:.9g} and was stored as {old[worst]:.9g}"
    )
