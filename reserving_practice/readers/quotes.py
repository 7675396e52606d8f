"""What a curve's numbers are, going by its headings, codes and title."""

import re
from functools import lru_cache
from typing import NamedTuple

from reserving_lib._checks import choice, warn
from reserving_lib.rates.curve import COMPOUNDINGS, PERIODS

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


def _in_headings(series: Series) -> frozenset[str]:
    cells = (cell.text for cell in series.heading_cells)
    return _named_among(frozenset([*series.labels.values(), *series.headings, *cells]))


def _is_of_a_history(series: Series) -> bool:
    """A history of curves is as often of par yields as of spot rates."""
    return bool(date_of(series)) and (series.sheet.across or series.is_one_of_a_history)


def claim_of(series: Series) -> Claim:
    if is_eiopa(series):
        return Claim(("spot",), by_heading=True)
    around = [series.sheet.name, *(x.text for x in (*series.title_cells, *series.notes))]
    headed = _in_headings(series)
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
    is_unclear = headed or titled - {"discount"} or _is_of_a_history(series)
    return Claim(USABLE if is_unclear else ())


def _likeliest(series: Series) -> str | None:
    """By the headings, which outweigh the title. A sheet's name or a note only raises a doubt."""
    headed = _in_headings(series)
    titled = named_in(series.title) - {"discount"}
    if named := headed - {"unclear"} or titled - {"unclear"}:
        return _in_order(named)[0]
    return None if headed or titled or _is_of_a_history(series) else "spot"


def _in_order(quotes: frozenset[str]) -> tuple[str, ...]:
    return tuple(x for x in _PATTERNS if x in quotes)


def _evidence(series: Series, quotes: tuple[str, ...]) -> list[Cell]:
    cells = (*series.heading_cells, *series.notes, *series.title_cells)
    return [x for x in cells if named_in(x.text) & set(quotes)]


def settled_quote(series: Series, given: str | None, first_value: float, has_unit: bool) -> str:
    """The quote that the user has `given` or that the words and the numbers agree on.

    `has_unit` says whether the user or the numbers' size has told the unit of rates.
    """
    given = given and choice("quote", given, USABLE)
    if given and series.sheet.cropped is not None:
        return given
    quotes, by_heading = claim_of(series)
    cells = see([*_evidence(series, quotes), *series.opening()[-2:]])
    if quotes == ("forward",):
        raise ValueError(
            f"these are forward rates; supply spot rates, par yields or discounts{cells}"
        )
    likeliest = _likeliest(series)
    if given:
        # Zero-coupon numbers may be prices, and a title that says "zero" may be of what is built.
        may_be_so = quotes == ("spot",) and (given == "discount" or not by_heading)
        if quotes and given not in quotes and not may_be_so:
            problem = f"the file calls these {' or '.join(quotes)} quotes"
            if likeliest in ("par", "discount"):
                problem += f", so quote={given!r} cannot be right"
                raise Question(problem, {"quote": [likeliest]}, cells, is_fault=True)
            warn(f"{problem}, but they are read with quote={given!r}{cells}")
        return given

    if quotes == ("par",) and likeliest == "spot":
        problem = "only a sheet's name or a note calls these par yields"
        raise Question(problem, {"quote": ["par", "spot"]}, cells, assumed={"quote": "par"})
    is_near_one = _NEAR_ONE < first_value < _MOST_FIRST_DISCOUNT
    if len(quotes) == 1:
        is_beyond_doubt = by_heading or quotes == ("par",) or not is_near_one
        if is_beyond_doubt or _has_a_unit(series):
            return quotes[0]

    words_conflict = len(quotes) > 1 and quotes != USABLE
    reason = "nothing says whether it holds spot rates, par yields or discount factors"
    if words_conflict:
        reason = f"the file speaks of {' and of '.join(quotes)} quotes"
    possible = {"spot", "par"}
    if _LEAST_FIRST_DISCOUNT < first_value < _MOST_FIRST_DISCOUNT:
        possible.add("discount")
    offered = [quote for quote in (quotes if words_conflict else USABLE) if quote in possible]
    may_be_discounts = is_near_one and not by_heading and not (quotes and has_unit)
    assumed = {"quote": likeliest} if likeliest in offered and not may_be_discounts else None
    problem = f"{series.label!r} is ambiguous: {reason}"
    raise Question(problem, {"quote": offered}, cells, assumed=assumed)


def _has_a_unit(series: Series) -> bool:
    return bool(series.saying(r"%|per ?cent")) or str(series.entries[0].cell).endswith("%")


def settled_compounding(series: Series, given: str | None, quote: str) -> str:
    """Of spot rates, or for par yields how often their coupons are paid."""
    named = _compoundings_named(series)
    if len(named) > 1 and not given:
        problem = f"the file speaks of {' and of '.join(named)} compounding"
        cells = see(series.saying("compound|effective"))
        raise Question(problem, {"compounding": named}, cells, assumed={"compounding": named[0]})
    stated = named[0] if len(named) == 1 else None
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


def _compoundings_named(series: Series) -> list[str]:
    """By the headings or, failing those, by the title."""
    if is_eiopa(series):
        return ["annual"]
    label = simplify(" ".join([series.label, *(x.text for x in series.heading_cells)]))
    if is_ecb(series) or "continuous" in label:
        return ["continuous"]
    likeliest_first = dict.fromkeys(["semiannual", *COMPOUNDINGS])
    for text in (label, simplify(series.title)):
        if found := [kind for kind in likeliest_first if _says_compounded(text, kind)]:
            return found
    return []


def _says_compounded(words: str, kind: str) -> bool:
    words = words.replace("semi annual", "semiannual")
    return bool(re.search(rf"\b{kind}(ly)? (compound|effective)|compound\w* {kind}", words))
