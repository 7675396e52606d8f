"""What a curve's numbers are, going by its headings, codes and title: these must agree."""

import re
from functools import lru_cache
from typing import NamedTuple

from .._checks import choice, warn
from ..rates.curve import COMPOUNDINGS, PERIODS
from .advice import Question
from .dates import date_parts
from .maturities import ecb_key
from .series import Cell, Series, see
from .values import simplify

USABLE = ("spot", "par", "discount")
_PATTERNS = {
    "forward": r"\b(forwards?|fwd)\b|^if \d+[ym]",
    "par": r"\b(par|cmt|ytm|constant maturity|yield to maturity)\b|^py \d+[ym]",
    "discount": r"\b(discount(?! rate)|discountfactor|df|dfs)\b|\bprice\b",
    "spot": r"spot|\bzero",
    "unclear": r"\b(yields?|swaps?|coupons?)\b",
}

# A first discount factor lies between the first and the last of these. Above the second, it is so
# near 1 that it may be a rate in percent as well.
_LEAST_FIRST_DISCOUNT = 0.5
_NEAR_ONE = 0.9
_MOST_FIRST_DISCOUNT = 1.1


class Claim(NamedTuple):
    """What the words allow: no quote if they are silent, and several if they conflict."""

    quotes: tuple[str, ...]
    by_heading: bool = False


def is_eiopa(series: Series) -> bool:
    named = re.match(r"country|main menu", simplify(series.key_heading))
    return bool(named or re.search(r"_LLP_\d+_EXT_", series.label, re.I))


def is_ecb(series: Series) -> bool:
    return any(ecb_key(x.text) for x in (*series.heading_cells, *series.notes))


def date_of(series: Series) -> str | None:
    return next((x for x in [series.own, *series.labels.values()] if date_parts(x)), None)


@lru_cache(maxsize=65_536)
def named_in(text: str) -> frozenset[str]:
    """The quotes that one text names. A zero-coupon forward rate or price is not a spot rate."""
    words = simplify(text)
    found = {kind for kind, pattern in _PATTERNS.items() if re.search(pattern, words)}
    key = ecb_key(text)
    if key and key.quote:
        found.add(key.quote)
    is_a_list = re.search(r"\band\b|[&/]", text)
    if "forward" in found and not is_a_list:
        return frozenset(["forward"])
    return frozenset(found - {"spot"} if "discount" in found else found)


@lru_cache(maxsize=64)
def _named_among(texts: frozenset[str]) -> frozenset[str]:
    return frozenset().union(*map(named_in, texts))


def claim_of(series: Series) -> Claim:
    if is_eiopa(series):
        return Claim(("spot",), by_heading=True)
    own = [*series.labels.values(), *series.headings, *(x.text for x in series.heading_cells)]
    around = [series.sheet.name, *(x.text for x in (*series.title_cells, *series.notes))]
    headed = _named_among(frozenset(own))
    titled = _named_among(frozenset(around))
    # A title speaks of discounting and of prices in passing, so it never makes discount factors.
    in_title = titled - {"unclear", "discount"}
    for plain in ("forward", "discount"):
        if plain in headed:
            return Claim((plain,), by_heading=True)
    if in_heading := headed - {"unclear"}:
        # A title may name another quote if it names this one too, or another column explains it.
        explained = in_title & in_heading or in_title <= _named_among(series.in_block)
        return Claim(_in_order(in_heading if explained else in_heading | in_title), by_heading=True)
    if in_title:
        return Claim(_in_order(in_title))
    # A history of curves is as often of par yields as of spot rates.
    is_history = date_of(series) and (series.sheet.across or series.is_one_of_a_history)
    is_unclear = headed or titled - {"discount"} or is_history
    return Claim(USABLE if is_unclear else ())


def _in_order(quotes: frozenset[str]) -> tuple[str, ...]:
    return tuple(x for x in _PATTERNS if x in quotes)


def _evidence(series: Series, quotes: tuple[str, ...]) -> list[Cell]:
    cells = (*series.heading_cells, *series.notes, *series.title_cells)
    return [x for x in cells if named_in(x.text) & set(quotes)]


def settled_quote(series: Series, given: str | None, first_value: float) -> str:
    """The quote that the user has `given` or that the words and the numbers agree on."""
    given = given and choice("quote", given, USABLE)
    if given and series.sheet.cropped is not None:
        return given
    quotes, by_heading = claim_of(series)
    cells = see([*_evidence(series, quotes), *series.opening()[-2:]])
    if quotes == ("forward",):
        raise ValueError(
            f"these are forward rates; supply spot rates, par yields or discounts{cells}"
        )
    if given:
        # Zero-coupon numbers may be prices, and a title that says "zero" may be of what is built.
        may_be_so = quotes == ("spot",) and (given == "discount" or not by_heading)
        if quotes and given not in quotes and not may_be_so:
            called = " or ".join(quotes)
            problem = f"the file calls these {called} quotes, so quote={given!r} cannot be right"
            raise Question(
                problem, {"quote": [x for x in quotes if x in USABLE]}, cells, is_fault=True
            )
        return given

    is_near_one = _NEAR_ONE < first_value < _MOST_FIRST_DISCOUNT
    if len(quotes) == 1:
        is_beyond_doubt = by_heading or quotes == ("par",) or not is_near_one
        if is_beyond_doubt or _has_a_unit(series):
            return quotes[0]
    if not quotes and not is_near_one:
        return "spot"

    words_conflict = len(quotes) > 1 and quotes != USABLE
    reason = "it may hold spot rates, par yields or discount factors"
    if words_conflict:
        reason = f"the file speaks of {' and of '.join(quotes)} quotes"
    possible = {"spot", "par"}
    if _LEAST_FIRST_DISCOUNT < first_value < _MOST_FIRST_DISCOUNT:
        possible.add("discount")
    offered = [quote for quote in (quotes if words_conflict else USABLE) if quote in possible]
    raise Question(f"{series.label!r} is ambiguous: {reason}", {"quote": offered}, cells)


def _has_a_unit(series: Series) -> bool:
    return bool(series.saying(r"%|per ?cent")) or str(series.entries[0].cell).endswith("%")


def settled_compounding(series: Series, given: str | None, quote: str) -> str:
    """Of spot rates, or for par yields how often their coupons are paid."""
    stated = _stated_compounding(series)
    if quote == "par":
        if found := given or (stated if stated in PERIODS else None):
            return choice("compounding for par yields", found, PERIODS)
        problem = "the file does not say how often the coupons of its par yields are paid"
        raise Question(problem, {"compounding": ["annual", "semiannual", "quarterly"]})
    given = given and choice("compounding", given, COMPOUNDINGS)
    if given and stated and given != stated and series.sheet.cropped is None:
        cells = see(series.saying("compound|effective|continuous|sv c ym"))
        warn(f"the file has {stated} compounding, but is read with compounding={given!r}{cells}")
    if found := given or stated:
        return found
    problem = "the file does not say how its rates are compounded"
    raise Question(
        problem, {"compounding": ["annual", *(x for x in COMPOUNDINGS if x != "annual")]}
    )


def _stated_compounding(series: Series) -> str | None:
    if is_eiopa(series):
        return "annual"
    if is_ecb(series):
        return "continuous"
    label = simplify(" ".join([series.label, *(x.text for x in series.heading_cells)]))
    if "continuous" in label:
        return "continuous"
    for text in (label, simplify(series.title)):
        found = {kind for kind in COMPOUNDINGS if _says_compounded(text, kind)}
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def _says_compounded(words: str, kind: str) -> bool:
    words = words.replace("semi annual", "semiannual")
    return bool(re.search(rf"\b{kind}(ly)? (compound|effective)|compound\w* {kind}", words))
