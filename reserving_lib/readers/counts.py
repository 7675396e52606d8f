"""Read deaths, exposures or population by age."""

import numpy as np

from .._checks import Array
from .ages import by_age, candidates, chosen
from .choices import the_only
from .files import FilePath, naming
from .measures import (
    SCALE,
    stated_measure,
)


def read_counts(
    path: FilePath,
    sex: str | None = None,
    year: int | str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    *,
    decimal: str | None = None,
    cells: str | None = None,
) -> tuple[Array, Array]:
    """Ages, and deaths, exposures or population at each, for `GompertzMakeham.fit_deaths`.

    The arguments are those of `read_mortality`.

    >>> import pathlib, tempfile
    >>> import reserving_lib as rl
    >>> path = pathlib.Path(tempfile.mkdtemp(), "deaths.csv")
    >>> _ = path.write_text("age,deaths\\n60,12\\n61,15\\n")
    >>> print(*rl.read_counts(path))
    [60. 61.] [12. 15.]
    """
    with naming(path) as file:
        found = chosen(candidates(file, sex, year, sheet, cells), column)
        series = the_only(
            [x for x in found if stated_measure(x) not in ("qx", "mx")] or found, "table"
        )
        ages, counts, _ = zip(*by_age(series, decimal, large=True), strict=True)
        stated = stated_measure(series)
        if (
            stated in ("qx", "mx", SCALE)
            or min(counts) < 0
            or (stated is None and 0 < max(counts) < 1)
        ):
            raise ValueError(f"{series.tags['column']!r} holds rates such as qx or mx, not counts")
        return np.array(ages, dtype=float), np.array(counts)
