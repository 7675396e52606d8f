"""A number that another run would give a little differently."""

from dataclasses import dataclass

from .._checks import number


@dataclass(frozen=True)
class Uncertain:
    """A simulated `value`, with its standard `error`.

    Tables print it as "value ± error", and `Study.finish` records both. That tells the checks to
    compare it within its error, where they compare any other number to its last digits.

    >>> f"{Uncertain(187_183.2, 3_410.7):,.0f}"
    '187,183 ± 3,411'
    """

    value: float
    error: float

    def __post_init__(self) -> None:
        number("value", self.value)
        number("error", self.error, at_least=0)

    def __format__(self, style: str) -> str:
        return f"{self.value:{style}} ± {self.error:{style}}"
