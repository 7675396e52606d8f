"""Whatever a message suggests is done, as a user would read it, and must lead to a result."""

import ast
import re
import warnings
from pathlib import Path

import pymort
import pytest
from cases import FAULTS, LAW, SAMPLES, needs_samples
from sheets import saved

import reserving_lib as rl

READERS = ("read_mortality", "read_improvement", "read_counts", "read_curve", "read_rate_history")
TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
TEXTS = rf"(?:{TEXT})(?:, (?:{TEXT}))*"


def suggestions(message):
    """Pairs of an option and a value, or of "reader" and the name of another one."""
    advice = message.split(". See ")[0]
    lists = re.findall(rf"(\w+)= one of ({TEXTS})", advice)
    lists += re.findall(rf"(?:no table has|unknown) (\w+).*; choose from ({TEXTS})", advice)
    found = [(name, x) for name, texts in lists for x in ast.literal_eval(f"[{texts}]")]
    passed = re.findall(rf"(\w+)=({TEXT}|\d+|True|False)", advice.partition("; pass ")[2])
    found += [(name, ast.literal_eval(value)) for name, value in passed]
    found += [(x, None) for x in re.findall(r"names no (\w+); leave it out", advice)]
    return found + [("reader", x) for x in re.findall(r"(read_\w+) reads it", advice)]


def follow(reader, path, options, every=True, depth=0):
    """How many suggestions were followed, or None for a refusal that makes none.

    With `every`, each one is followed, and then the first of each later message.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            getattr(rl, reader)(path, **options)
    except ValueError as error:
        message = str(error)
    else:
        return 0
    assert depth < 7, (options, message)
    followed = 0
    for name, value in suggestions(message)[: None if every else 1]:
        assert options.get(name) != value, message
        step = (
            (value, path, options) if name == "reader" else (reader, path, options | {name: value})
        )
        later = follow(*step, every=False, depth=depth + 1)
        assert later is not None, (reader, options, name, value, message)
        followed += 1 + later
    return followed or None


@pytest.mark.mostly_slow
@pytest.mark.parametrize("reader", READERS)
def test_advice_on_our_own_files(reader):
    wrong = [{}, {"column" if reader != "read_curve" else "name": "none such"}]
    files = [x for x in sorted((FAULTS / "tables").iterdir()) if x.suffix in (".csv", ".xml")]
    assert sum(follow(reader, path, x) or 0 for path in files for x in wrong) > 20


@needs_samples
@pytest.mark.slow
@pytest.mark.parametrize("reader", READERS)
def test_advice_on_publishers_files(reader):
    folder = "rates" if reader in ("read_curve", "read_rate_history") else "mortality"
    files = sorted((SAMPLES / folder).iterdir())
    assert sum(follow(reader, path, {}) or 0 for path in files) > 10


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["read_mortality", "read_improvement"])
def test_advice_on_the_soa_collection(reader):
    files = sorted((Path(pymort.__file__).parent / "table_xml").glob("t*.xml"))
    assert len(files) > 3000
    followed = sum(follow(reader, path, {}) or 0 for path in files)
    assert followed > 1000 if reader == "read_mortality" else followed < 100


def refusal(reader, path, **options):
    with pytest.raises(ValueError) as error:
        reader(path, **options)
    return str(error.value)


def test_a_choice_that_cannot_be_read_is_not_offered(tmp_path):
    rows = [["age", "qx A", "qx B", "qx C"], [60, 0.01, 0.02, 0.03], [61, 0.011, "O.022", 0.033]]
    path = saved(tmp_path, [*rows, [62, 0.012, 0.024, 0.036]])
    assert suggestions(refusal(rl.read_mortality, path)) == [("column", "qx A"), ("column", "qx C")]
    assert refusal(rl.read_mortality, path, column="B").endswith("See C3 = 'O.022'")


def test_if_none_can_be_read_the_cause_is_given(tmp_path):
    path = saved(tmp_path, [["age", "qx A", "qx B"], [60, 0.01, 0.02], [65, 0.02, 0.03]])
    message = refusal(rl.read_mortality, path)
    assert not suggestions(message) and "a gap in ages" in message and "A3 = '65'" in message


@pytest.mark.parametrize("per", [1000, 100_000])
def test_the_unit_that_is_offered_fits_the_numbers(tmp_path, per):
    path = saved(tmp_path, [["age", "qx"], *([x, per * LAW.q(x)] for x in range(40, 80))])
    assert suggestions(refusal(rl.read_mortality, path)) == [("per", per)]
    assert suggestions(refusal(rl.read_mortality, path, per=per / 1000)) == [("per", per)]


def test_only_sheets_with_a_table_are_offered(tmp_path):
    path = saved(tmp_path, {"Notes": [["About"]], "Data": [["age", "qx"], [60, 0.01], [61, 0.02]]})
    assert suggestions(refusal(rl.read_mortality, path, sheet="Tables")) == [("sheet", "Data")]


def test_a_table_that_is_not_found_is_pointed_out(tmp_path):
    rows = [
        ["Tablica"],
        ["", "Wiek", "Prawd."],
        *(["", f"{x} lat", x / 9e3] for x in range(60, 64)),
    ]
    message = refusal(rl.read_mortality, saved(tmp_path, rows))
    assert suggestions(message) == [("cells", "B3:C6")] and "B3 = '60 lat'" in message
