"""What a reader may expect of every chapter. nbval checks what their cells print."""

import re

import nbformat
import papermill
import pytest

from reserving_lib.cli.runner import bundled, parameter_names

CHAPTERS = {path.stem: path for path in bundled()}
WITH_EXERCISES = [name for name in CHAPTERS if name < "06" or name == "14_by_hand"]
every_chapter = pytest.mark.parametrize("name", CHAPTERS)

UNIT_OR_KIND = r"year|decimal|money|number|True or False|path of|text|name of|heading|\"|currency"
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
NOT_A_RESULT = (
    r"\$\$.*?\$\$|\$.*?\$|`.*?`|\]\(.*?\)|\(\d\.\d+\)|(?:section|equation|Theorem) \d\.\d+"
)


def cells(name, kind):
    return [x for x in nbformat.read(CHAPTERS[name], 4).cells if x.cell_type == kind]


def tags(cell):
    return cell.metadata.get("tags", [])


def unsupported_numbers(text, code_and_outputs):
    """The text's numbers with a point or a comma that round from none in the code or its output."""
    found = re.findall(NUMBER, code_and_outputs.replace("_", ""))
    known = [float(x.replace(",", "")) for x in found]
    unsupported = []
    for quoted in re.findall(NUMBER, re.sub(NOT_A_RESULT, " ", text, flags=re.S)):
        decimals = len(quoted.partition(".")[2])
        rounded = {f"{x:,.{decimals}f}" for x in known}
        if not quoted.isdigit() and quoted not in rounded:
            unsupported.append(quoted)
    return unsupported


@every_chapter
def test_the_numbers_in_the_text_come_from_the_code(name):
    text = "\n".join(cell.source for cell in cells(name, "markdown"))
    code = cells(name, "code")
    printed = [output.get("text", "") for cell in code for output in cell.outputs]
    assert not unsupported_numbers(text, "\n".join([*printed, *(x.source for x in code)]))


def test_a_stale_number_is_caught():
    text = "By section 4.1 and $x = 1.5$ it is 9,092.40, or 9,092, but not 9,092.41 or 7.3%."
    assert unsupported_numbers(text, "premium 9,092.3997") == ["9,092.41", "7.3"]


@every_chapter
def test_papermill_shows_each_parameters_meaning_and_unit(name):
    described = papermill.inspect_notebook(str(CHAPTERS[name]))
    assert list(described) == parameter_names(CHAPTERS[name])
    for parameter, about in described.items():
        assert re.search(UNIT_OR_KIND, about["help"]), parameter


@every_chapter
def test_the_model_is_in_sight_and_the_drawing_is_not(name):
    in_sight = [x.source for x in cells(name, "code") if not x.metadata.get("jupyter")]
    code = "\n".join(in_sight)
    assert "rl.GompertzMakeham(" in code
    assert "rl.Vasicek(" in code or "Explorer(" in code
    assert not re.search(r"\bp\.(rates|life|law)\b", code)
    assert all(len(x.splitlines()) < 20 for x in in_sight if "plt." in x)
    assert ("nb.show_ages(" in code) == ("age" in parameter_names(CHAPTERS[name]))


@pytest.mark.parametrize("name", WITH_EXERCISES)
def test_each_exercise_has_a_folded_solution_that_runs(name):
    exercises = [x for x in cells(name, "markdown") if x.source.startswith("### Exercise")]
    solutions = [x for x in cells(name, "code") if "solution" in tags(x)]
    assert len(exercises) == len(solutions) >= 2
    assert all("<summary>Solution</summary>" in x.source for x in exercises)
    for solution in solutions:
        assert solution.metadata.jupyter.source_hidden and tags(solution) == [
            "solution",
            "hide-cell",
        ]
        assert solution.outputs


def test_the_chapter_by_hand_starts_without_the_library():
    sources = [cell.source for cell in cells("14_by_hand", "code")]
    first_import = next(k for k, source in enumerate(sources) if "reserving_lib" in source)
    by_hand = {}
    exec("\n".join(sources[:first_import]), by_hand)
    assert by_hand["premium"] == pytest.approx(9092.3997, abs=5e-5)
    assert {"bond", "digital_on_rate", "digital_on_average", "solve_thiele"} <= set(by_hand)
