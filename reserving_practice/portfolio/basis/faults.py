"""Faults of a basis carry their key, by which the line of a basis file is shown beside them."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from reserving_lib._checks import name_refused

_BACKSLASH = (
    "a backslash in double quotes starts an escape; write a path with forward slashes, or in "
    "single quotes"
)
_DECIMAL_COMMA = "numbers take a decimal point, not a decimal comma, and no commas between digits"
_SLIPS = {
    r'=.*"[^"]*\\': _BACKSLASH,
    r"=\s*[+-]?\d[\d.]*,\d|\[.*\d,0\d": _DECIMAL_COMMA,
    r"=\s*[+-]?[\d.]+\s*%": "rates are decimals: write 3% as 0.03",
    r"[“”‘’]": "quotation marks must be straight",
}


Key = tuple[str, ...]
"""The way to a value or a section, such as ("mortality", "male", "factor")."""


class BasisError(ValueError):
    """A fault in the value or the section at `key`, counted from the section that is being read."""

    def __init__(self, message: str, *key: str) -> None:
        super().__init__(message)
        self.key = key


def key_of(error: Exception) -> Key:
    if isinstance(error, BasisError):
        return error.key
    name = name_refused(error)
    return (name,) if name else ()


@contextmanager
def under(*key: str) -> Iterator[None]:
    """Any fault in this block lies at `key`, or within it."""
    try:
        yield
    except ValueError as error:
        raise BasisError(str(error), *key, *key_of(error)) from None


class _TomlLine(NamedTuple):
    number: int
    text: str
    key: Key

    @property
    def value(self) -> str:
        return self.text.partition("=")[2].partition("#")[0].strip()

    def __str__(self) -> str:
        return f"line {self.number}: {self.text.strip()}"


def _lines(text: str) -> Iterator[_TomlLine]:
    """Those that open a section or set a key."""
    section: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.fullmatch(r"\s*\[+([^\[\]=,]+)\]+\s*(#.*)?", line):
            section = _undotted(heading[1])
            yield _TomlLine(number, line, section)
        elif key := re.match(r"""([\w\s."'-]+)=""", line):
            yield _TomlLine(number, line, section + _undotted(key[1]))


def _undotted(name: str) -> Key:
    parts = re.findall(r"""'[^']*'|"[^"]*"|[\w-]+""", name)
    return tuple(part.strip("\"'") for part in parts)


def parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].strip()
        cause = next((x for pattern, x in _SLIPS.items() if re.search(pattern, line)), error)
        raise ValueError(f"{cause}. See line {number}: {line}") from None


def _slip_in(line: _TomlLine) -> str | None:
    """What is valid TOML but not meant: "data\\table.csv" has a tab, and [0,1] two numbers."""
    if re.search(r'"[^"\\]*\\[btnfr]', line.value):
        return _BACKSLASH
    comma_in_quotes = re.match(r"""["'][+-]?\d+,\d+["']""", line.value)
    is_yearly = line.key[-1:] == ("yearly",)
    comma_in_list = is_yearly and re.search(r"(?<![\d.])0,[1-9]\d*(?![\w.])", line.value)
    return _DECIMAL_COMMA if comma_in_quotes or comma_in_list else None


@contextmanager
def with_its_line(text: str) -> Iterator[None]:
    """Add to a complaint the line of its key."""
    try:
        yield
    except ValueError as error:
        line = _line_of(key_of(error), list(_lines(text)))
        if line is None:
            raise
        complaint = f"{error}; {slip}" if (slip := _slip_in(line)) else str(error)
        raise ValueError(f"{complaint}. See {line}") from None


def _line_of(key: Key, lines: list[_TomlLine]) -> _TomlLine | None:
    """The line that sets `key`, there or in a subsection, or else that of what holds it."""
    if not key:
        return None
    exact = [line for line in lines if line.key == key]
    within = [line for line in lines if line.key[:1] == key[:1] and set(key) <= set(line.key)]
    found = exact + within
    return found[0] if found else _line_of(key[:-1], lines)
