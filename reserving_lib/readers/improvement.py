"""Read a scale of mortality improvement."""

import numpy as np

from .._checks import number, warn
from ..lives.improvement import Improvement
from . import soa
from .ages import by_age, candidates, chosen, table_name
from .choices import the_only
from .files import FilePath, naming
from .measures import (
    SCALE,
    stated_measure,
    stated_per,
)
from .values import has_unit


def read_improvement(
    path: FilePath,
    sex: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    *,
    per: float | None = None,
    decimal: str | None = None,
    cells: str | None = None,
) -> Improvement:
    """Read the yearly shares by which q falls, by age or by age and calendar year.

    Give the result to `MortalityTable.projected`. `per=100` is for percent, where the file does not
    say. The other arguments are those of `read_mortality`.

    >>> import pathlib, tempfile
    >>> import reserving_lib as rl
    >>> path = pathlib.Path(tempfile.mkdtemp(), "scale.csv")
    >>> _ = path.write_text("age,improvement\\n60,1.5%\\n61,1.4%\\n")
    >>> print(rl.read_improvement(path).rates.round(4))
    [0.015 0.014]
    """
    with naming(path) as file:
        found = chosen(candidates(file, sex, None, sheet, cells), column)
        found = [x for x in found if stated_measure(x) == SCALE] or found
        years = [x.tags["year"] for x in found]
        by_year = len(set(years)) == len(found) > 1 and all(map(str.isdigit, years))
        found = (
            sorted(found, key=lambda x: x.tags["year"]) if by_year else [the_only(found, "scale")]
        )
        series, stated = found[0], stated_measure(found[0])
        if stated != SCALE and (stated or series.labels.get(soa.CONTENT)):
            raise ValueError(
                f"{series.tags['column']!r} is not an improvement scale, but "
                f"{stated or 'mortality'}"
            )
        divisor = stated_per(series) if per is None else number("per", per, above=0)
        runs = [by_age(x, decimal) for x in found]
        ages, _, used = zip(*runs[0], strict=True)
        if any(tuple(x[0] for x in run) != ages for run in runs):
            raise ValueError("the scale's years do not all cover the same ages")
        rates = np.array(
            [[x / (1 if has_unit(e.cell) else divisor) for _, x, e in run] for run in runs]
        ).T
        if stated is None and rates[-1].max() > 0.05:
            warn(
                f"{series.tags['column']!r} reaches {rates[-1].max():g} at its last age: is it a "
                "scale?"
            )
        calendar = sorted(map(int, years)) if by_year else None
        scale = Improvement(
            ages, rates if by_year else rates[:, 0], calendar, name=table_name(file, series)
        )
        scale.source = series.source(file, used, "yearly improvement", f"per {divisor:g}")
        return scale
