"""Which mortality a basis gives each policy: by its codes, its loading and its year of birth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from reserving_lib._checks import rate, whole
from reserving_lib.lives.improvement import Improvement
from reserving_lib.lives.mortality import Mortality
from reserving_lib.lives.table import MortalityTable

from ...readers.values import sex_in
from .faults import BasisError
from .sections import section

Codes = tuple[str, ...]


class Projection(NamedTuple):
    scale: float | Improvement
    base_year: int


@dataclass(frozen=True)
class Mortalities:
    """A law or table for each combination of codes in the columns `by`."""

    laws: Mapping[Codes, Mortality]
    by: tuple[str, ...] = ()
    loading: str | None = None  # The column that multiplies the force.
    improvements: Mapping[Codes, Projection] = field(default_factory=dict)
    _cohorts: dict[tuple[int, int], Mortality] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for codes, law in self.laws.items():
            if codes in self.improvements and not isinstance(law, MortalityTable):
                raise BasisError("improvement needs a mortality table, not a law", "improvement")
            if self.loading and getattr(law, "fractional", "") == "uniform":
                raise BasisError(
                    'a loading multiplies the force, so it needs fractional="constant-force"',
                    "loading",
                )

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it reads, for the first life and for the second."""
        first = [*self.by, self.loading] if self.loading else list(self.by)
        return first + [f"second_{name}" for name in first]

    def of(self, index: int, born: int) -> Mortality:
        """The mortality with this index among `laws`, for those `born` in that year."""
        codes, law = list(self.laws.items())[index]
        if codes not in self.improvements:
            return law
        if (index, born) not in self._cohorts:
            assert isinstance(law, MortalityTable)
            scale, base_year = self.improvements[codes]
            self._cohorts[index, born] = law.projected(scale, base_year=base_year, born=born)
        return self._cohorts[index, born]

    def scaled(self, factor: float) -> "Mortalities":
        laws = {codes: law.scaled(factor) for codes, law in self.laws.items()}
        return replace(self, laws=laws, _cohorts={})


def code_of(column: str, cell: object) -> str:
    """How a code is compared: sexes in any spelling, and others in any case."""
    text = str(cell).strip().casefold()
    if column == "sex":
        return sex_in(text) or text
    return text


def mortalities_of(
    given: object, by: tuple[str, ...], loading: str | None, improvement: Mapping | None
) -> Mortalities:
    """From the arguments of `Basis`."""
    if not isinstance(given, Mapping):
        return mortalities_of({(): given}, (), loading, improvement)
    if list(given) == [""]:
        return mortalities_of({(): given[""]}, (), loading, improvement)
    if not given or not all(isinstance(x, Mortality) for x in given.values()):
        raise ValueError(f"mortality must be a law or a table, or a dict of them, got {given!r}")

    scales = improvement or {}
    if "scale" in scales:
        scales = dict.fromkeys(given, improvement)
    laws = {_codes(key, by): law for key, law in given.items()}
    improvements = {_codes(key, by): projection_of(entries) for key, entries in scales.items()}
    if len(laws) < len(given) or not improvements.keys() <= laws.keys():
        raise ValueError(
            f"the keys of mortality must differ, and include those of improvement: {list(given)}"
        )
    return Mortalities(laws, by, loading, improvements)


def _codes(key: object, by: tuple[str, ...]) -> Codes:
    cells = key if isinstance(key, tuple) else (key,)
    if len(cells) != len(by):
        raise ValueError(f"the key {key!r} needs one code for each of mortality_by={list(by)}")
    return tuple(map(code_of, by, cells))


def projection_of(entries: object) -> Projection:
    keys = section("improvement", entries, ("scale", "base_year"))
    if set(keys) != {"scale", "base_year"}:
        raise ValueError("improvement needs both a scale and its base_year")
    scale = keys["scale"]
    if not isinstance(scale, Improvement):
        scale = rate("improvement", scale)
    return Projection(scale, whole("base_year", keys["base_year"], at_least=1500))
