"""Let nbval compare the simulated numbers in a cell's text within their sampling error.

Such a number is printed as "value ± standard error". All other text must be the same.
"""

import re
from decimal import Decimal

from reserving_lib.figure_data.comparison import agree, errors_agree

NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
SIMULATED = re.compile(rf"({NUMBER}) ± ({NUMBER})")


def parsed(text):
    """A printed number, and one unit in its last place."""
    number = Decimal(text.replace(",", ""))
    return float(number), 10.0 ** number.as_tuple().exponent


def exact_words(text):
    """Line by line. Spaces are left out, since a table's columns follow its widest number."""
    return [SIMULATED.sub("±", line).split() for line in text.splitlines()]


def differs_only_by_sampling(stored, fresh):
    if not SIMULATED.search(stored) or exact_words(stored) != exact_words(fresh):
        return False
    for old, new in zip(SIMULATED.finditer(stored), SIMULATED.finditer(fresh), strict=True):
        old_value, value_rounding = parsed(old[1])
        old_error, error_rounding = parsed(old[2])
        new_value, _ = parsed(new[1])
        new_error, _ = parsed(new[2])
        if not agree(old_value, new_value, 1.5 * value_rounding, new_error):
            return False
        if not errors_agree(old_error, new_error, 1.5 * error_rounding):
            return False
    return True


def allowing_for_sampling(compare_outputs):
    """Wrap the method by which one of nbval's cells compares its outputs."""

    def compare(fresh, stored, *more):
        for new, old in zip(fresh, stored, strict=False):
            if "text" in new and "text" in old and differs_only_by_sampling(old.text, new.text):
                new.text = old.text
        return compare_outputs(fresh, stored, *more)

    return compare
