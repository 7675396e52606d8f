"""Single cells: numbers and headings in their usual spellings."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Any

CellValue = Any
"""Text from a text file. A workbook or a frame may also give a number, a date or a truth value."""

MISSING = {"", ".", "..", "...", "-", ":", "na", "n/a", "#n/a", "nan", "nd", "null", "none", "n.a."}

ERROR = r"^(#(N/A|[A-Z/0_]+[!?])|Err:\d+)$"
"""What a spreadsheet shows for a formula that failed, or we for one that was never calculated."""

_GROUPING = re.compile(r"[ '’]")
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
# The pattern of a number under each decimal mark. The other mark may then group thousands.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?$"
    )
    for mark, group in (".,", ",.")
}
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # Such as 1.000, which may be one or a thousand.
_PARTS = {"%": 100.0, "‰": 1000.0}


def clean(cell: object) -> CellValue:
    """Trim text and make its spaces and dashes plain; leave other cells as they are."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = re.sub(r"[\u00a0\u202f\u2009]", " ", cell)
        cell = re.sub(r"[\u2212\u2013\u2014]", "-", cell)
        cell = re.sub(r"[\u200b\ufeff]", "", cell)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # This tells a spreadsheet to keep text.
        return cell[2:-1]
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == "'"
    return cell[1:-1] if is_quoted else cell


def as_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@lru_cache(maxsize=65_536, typed=True)
def simplify(cell: object) -> str:
    """Lower-case words without accents or punctuation, for comparing headings."""
    text = unicodedata.normalize("NFKD", as_text(cell)).casefold()
    text = "".join(c for c in text if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", text))


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def is_error(cell: object) -> bool:
    return isinstance(cell, str) and re.match(ERROR, cell) is not None


def _bare(text: str) -> str:
    """Without its sign of a percentage or of a currency."""
    return text[:-1].rstrip() if text[-1:] in _PARTS else _CURRENCY.sub("", text)


def has_unit(cell: object) -> bool:
    return isinstance(cell, str) and cell[-1:] in _PARTS


def unmarked(number: float, power: int = 0) -> str:
    """`number` times 10^`power`, as digits and an exponent, which read alike under either mark."""
    is_negative, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    sign = "-" if is_negative else ""
    return f"{sign}{''.join(map(str, digits))}e{int(exponent) + power}"


def to_number(cell: object, mark: str | None = None) -> float | None:
    """The cell's number, or None. Without a decimal `mark`, a comma in it is taken for one."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if math.isfinite(cell) else None
    if not isinstance(cell, str):
        return None
    mark = mark or ("," if "," in cell else ".")
    text = _bare(cell)
    if not _NUMBER[mark].match(text):
        return None
    other_mark = "," if mark == "." else "."
    digits = _GROUPING.sub("", text).replace(other_mark, "")
    value = float(digits.replace(",", ".")) / _PARTS.get(cell[-1], 1.0)
    return value if math.isfinite(value) else None


def leading_number(cell: object) -> float | None:
    """The number in a cell such as "60 lat", whose only other content is words after it."""
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?[^\W\d][^\d%]*", as_text(cell))
    return to_number(match[1]) if match else None


def is_number(cell: object) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark that most cells can only be read with; None if all read both ways."""
    texts = [_bare(cell) for cell in cells if isinstance(cell, str)]
    with_point = sum(1 for text in texts if _NUMBER["."].match(text))
    with_comma = sum(1 for text in texts if _NUMBER[","].match(text))
    if with_point == with_comma:
        return None
    return "." if with_point > with_comma else ","


def reads_either_way(cell: object) -> bool:
    return isinstance(cell, str) and re.match(EITHER_WAY, _bare(cell)) is not None


_SEXES = {
    "male": "m male males man men mann manner mannlich maenner menn homme hommes masculin hombre "
    "hombres varones masculino homens maschi uomini mannen",
    "female": "f w k female females woman women frau frauen weiblich kvinne kvinner femme femmes "
    "feminin mujer mujeres femenino feminino mulheres femmine donne vrouwen kvinnor kvinder",
    "total": "t total both all unisex persons insgesamt begge ensemble ambos totale",
}
_SEX_WORDS = {word: sex for sex, words in _SEXES.items() for word in words.split()}


def sex_in(text: object, initials: bool = True) -> str | None:
    """The one sex that a label names, if it does. "Total males" are male."""
    words = simplify(text).split()
    if not initials:
        words = [word for word in words if len(word) > 1 and word != "all"]
    if len(words) > 1:
        words = [word for word in words if word != "t"]  # Among other words, it stands for time.
    found = {_SEX_WORDS[word] for word in words if word in _SEX_WORDS}
    found = found - {"total"} or found
    return found.pop() if len(found) == 1 else None
