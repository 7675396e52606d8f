"""A table as LaTeX that needs no package."""

import re
from collections.abc import Sequence

_ESCAPED = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "−": "$-$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\n": " ",
    # At the start of a row, these two would be taken for options of the line break before them.
    "[": "{[}",
    "*": "{*}",
}

# Of the Greek letters, these have a command of their own name.
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_GREEK += " upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True):
    _ESCAPED[letter] = f"$\\{name}$"


def tabular(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. All columns but the first are flush right."""
    header, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in rows)
    columns = "l" + "r" * (len(rows[0]) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _escaped(text: str) -> str:
    with_minus_sign = re.sub(r"^-(?=\d)", "−", text)
    return "".join(_ESCAPED.get(letter, letter) for letter in with_minus_sign)


def signs_as_text(latex: str) -> str:
    """With its numbers as they are printed, so that they can be compared."""
    return latex.replace(_ESCAPED["±"], "±").replace(_ESCAPED["−"], "-")
