"""Show the line of a basis file that a fault is on, and name the slips that TOML does not."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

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


class _TomlLine(NamedTuple):
    number: int
    text: str
    section: str  # such as "mortality.male"
    key: str  # empty for the section's own heading

    @property
    def value(self) -> str:
        return self.text.partition("=")[2].partition("#")[0].strip()

    def __str__(self) -> str:
        return f"line {self.number}: {self.text.strip()}"


def _lines(text: str) -> Iterator[_TomlLine]:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.fullmatch(r"\s*\[+([^\[\]=,]+)\]+\s*(#.*)?", line):
            section = heading[1].strip()
        key = re.match(r"\s*([\w.-]+)\s*=", line)
        if heading or key:
            yield _TomlLine(number, line, section, key[1] if key else "")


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
    comma_in_list = line.key == "yearly" and re.search(r"(?<![\d.])0,[1-9]\d*(?![\w.])", line.value)
    return _DECIMAL_COMMA if comma_in_quotes or comma_in_list else None


@contextmanager
def with_its_line(text: str) -> Iterator[None]:
    """Add to a complaint the line of the key or the section that it names."""
    try:
        yield
    except ValueError as error:
        line = _line_meant(str(error), list(_lines(text)))
        if line is None:
            raise
        complaint = f"{error}; {slip}" if (slip := _slip_in(line)) else str(error)
        raise ValueError(f"{complaint}. See {line}") from None


def _line_meant(message: str, lines: list[_TomlLine]) -> _TomlLine | None:
    """The key that the message names first, in the section that it names if it does."""
    complaint = re.split(r"\. (?:Did you mean|Choose from)|; (?:choose|pass) ", message)[0]
    named = re.search(r"\[([\w. -]+)\]", complaint)
    section = named[1] if named else ""
    # The message for the codes M and N names [mortality.M.N], which inherits from several sections.
    own = [x for x in lines if x.section.split(".")[0] == section.split(".")[0]] if named else lines
    words = complaint.replace(f"[{section}]", "")

    def mention(line: _TomlLine) -> tuple[bool, bool, int, int]:
        """The least for the likeliest line: by its value, by its key, and by its section."""
        value = line.value.strip(" \"'")
        name = line.key or line.section
        by_value = re.search(rf"(?<![\w.]){re.escape(value)}(?![\w])", words) if value else None
        by_key = re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])(?! [a-z]+ of)", words)
        starts = [x.start() for x in (by_key, by_value) if x]
        shared = len({*line.section.split(".")} & {*section.split(".")})
        is_quoted = f"'{value}'" in words
        return not (by_key and by_value), not is_quoted, min(starts, default=len(words)), -shared

    best = min(own, key=mention, default=None)
    if best is not None and mention(best)[2] < len(words):
        return best
    return next((x for x in own if x.section == section), own[0]) if named and own else None
