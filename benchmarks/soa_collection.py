"""Read every table of the Society of Actuaries' collection, and compare with pymort's own parse."""

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pymort

import reserving_lib as rl

FOLDER = Path(pymort.__file__).parent / "table_xml"
CAUSES = {
    "an improvement scale": "improvement scale",
    "lapses, claims, recoveries or other rates": "other rates",
    "factors": "table of factors",
    "abridged or grouped ages": "single years",
    "select rates without ultimate ones": "no ultimate",
    "not by age": "not by age",
    "unlike human mortality": "is it mortality|unlike human",
    "its parts are described as of different sexes": "read as one table",
}
FEW = 60  # The tables of an outcome with no more than this are listed by number.


def cause(message):
    return next((name for name, words in CAUSES.items() if re.search(words, message)), message)


def read(path, **choice):
    """The table and its warnings. Where the file asks for a choice, the first is taken."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return rl.read_mortality(path, **choice), choice, [str(x.message) for x in caught]
        except ValueError as error:
            if choice or "choose with" not in str(error):
                raise
            year = re.search(r"year= one of '(\d+)'", str(error))
    return read(path, **({"year": year[1]} if year else {"column": "1"}))


def agrees(table, path, choice):
    """Whether every rate is pymort's, at the place that the table says it came from."""
    theirs = [x.Values["vals"] for x in pymort.MortXML(path.read_text("utf-8-sig")).Tables]
    measure, ultimate = table.source["measure"], theirs[-1 if table.select else 0]
    if "year" in choice:
        level = int(ultimate.index.get_level_values(0).max() < 200)
        ultimate = ultimate.xs(int(choice["year"]), level=level)
    listed = dict(zip(ultimate.index.get_level_values(0), ultimate, strict=True))
    if measure.startswith("lx"):
        listed = {x: 1 - listed.get(x + 1, np.nan) / n for x, n in listed.items() if n}
    later = max(map(len, table.select.values())) if "row's end" in measure else 0
    same = np.allclose(table.qx, [listed[x - later] for x in table.ages], rtol=1e-12, atol=0)
    select = theirs[0].to_dict() if table.select else {}
    if theirs[0].index.nlevels == 1:
        select = {(x, 1): q for x, q in select.items()}
    first, slope = min((k for _, k in select), default=0), "attained" in measure
    return same and all(
        q == select[x + k * slope, first + k]
        for x, run in table.select.items()
        for k, q in enumerate(run)
    )


def last_step(table):
    """The median of select over ultimate mortality at the same age, in the last select year."""
    runs = [(x + len(q) - 1, q[-1]) for x, q in table.select.items() if 30 <= x <= 70 and len(q)]
    ultimate = dict(zip(table.ages, table.qx, strict=True))
    return np.median([q / ultimate[x] for x, q in runs if ultimate.get(x)] or [1])


def outcomes_of(path):
    """What became of one file, as pairs of an outcome and its reason."""
    try:
        table, choice, notes = read(path)
    except ValueError as error:
        return [("refused", cause(str(error)))]
    measure = table.source["measure"]
    kind = "select" if table.select else "q"
    if measure.startswith("lx"):
        kind = "survivors"
    if choice:
        kind += " after a choice"
    outcomes = [("warned of", cause(notes[0])) if notes else ("read", kind)]
    outcomes.append(("compared", "agrees" if agrees(table, path, choice) else "DIFFERS"))
    if re.search("attained|row's end", measure):
        outcomes.append(("layout", measure.split(", ", 1)[1]))
    if table.select and not 0.8 < last_step(table) < 1.1:
        outcomes.append(("layout", "ends over a fifth below, or a tenth above, its ultimate rates"))
    return outcomes


if __name__ == "__main__":
    tables = defaultdict(list)
    for number in sorted(int(path.stem[1:]) for path in FOLDER.glob("t*.xml")):
        for outcome in outcomes_of(FOLDER / f"t{number}.xml"):
            tables[outcome].append(str(number))
    for (outcome, reason), numbers in sorted(tables.items()):
        print(f"{len(numbers):5} {outcome}: {reason}")
        if len(numbers) <= FEW:
            print(f"      tables {', '.join(numbers)}")
