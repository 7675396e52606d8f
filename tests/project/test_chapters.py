"""What a reader may expect of every chapter. nbval checks what their cells print."""

import json
import re

import nbformat
import papermill
import pytest
from cases import ROOT

from reserving_lib._parameters import MODEL_PARAMETERS
from reserving_lib.cli.parameters import parameter_names
from reserving_lib.cli.runner import bundled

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
    stale = unsupported_numbers(text, "\n".join([*printed, *(x.source for x in code)]))
    assert not stale, f"the text quotes {stale}, which no cell holds or prints"


def test_a_stale_number_is_caught():
    text = "By section 4.1 and $x = 1.5$ it is 9,092.40, or 9,092, but not 9,092.41 or 7.3%."
    assert unsupported_numbers(text, "premium 9,092.3997") == ["9,092.41", "7.3"]


@every_chapter
def test_papermill_shows_each_parameters_type_meaning_and_unit(name):
    described = papermill.inspect_notebook(str(CHAPTERS[name]))
    assert "output_dir" in described, "it needs a cell tagged `parameters`, with output_dir"
    assert list(described) == parameter_names(CHAPTERS[name]), (
        "papermill reads one parameter a line, from one cell, with no equals sign in its comment"
    )
    for parameter, about in described.items():
        assert about["inferred_type_name"] != "None", f"write `{parameter}: TYPE = ...`"
        assert re.search(UNIT_OR_KIND, about["help"]), (
            f"{parameter} needs a comment with its unit or kind, one of: {UNIT_OR_KIND}"
        )


@every_chapter
def test_the_model_is_in_sight_and_the_drawing_is_not(name):
    in_sight = [x.source for x in cells(name, "code") if not x.metadata.get("jupyter")]
    code = "\n".join(in_sight)
    assert "rl.GompertzMakeham(" in code, "build the law of mortality in a cell that is not folded"
    assert "rl.Vasicek(" in code or "Explorer(" in code, "build rl.Vasicek in such a cell"
    assert not re.search(r"\bp\.(rates|life|law)\b", code), (
        "p.rates, p.life and p.law hide the model"
    )
    assert all(len(x.splitlines()) < 20 for x in in_sight if "plt." in x), (
        "fold a drawing cell of 20 lines or more, and tag it hide-input"
    )
    assert ("nb.show_ages(" in code) == ("age" in parameter_names(CHAPTERS[name])), (
        "call nb.show_ages if, and only if, there is a parameter `age`"
    )


@every_chapter
def test_it_was_saved_after_one_clean_run(name):
    code = cells(name, "code")
    kernel = nbformat.read(CHAPTERS[name], 4).metadata.get("kernelspec", {}).get("name")
    assert kernel == "python3", "choose the kernel named python3"
    counts = [cell.execution_count for cell in code]
    assert counts == list(range(1, len(code) + 1)), "restart the kernel, run all cells, and save"
    warned = [out.text for cell in code for out in cell.outputs if out.get("name") == "stderr"]
    assert not warned, "remove the cause of this warning, and run it again"


@every_chapter
def test_its_parameters_are_recorded(name):
    path = ROOT / "figures" / f"{name}.json"
    assert path.exists(), f'name its Study "{name}", call finish, and run `make figures`'
    recorded = {*json.loads(path.read_text())["parameters"], "output_dir"}
    assert recorded == set(parameter_names(CHAPTERS[name])), (
        "name each parameter to Study, and run `make figures`"
    )
    assert name > "06" or set(MODEL_PARAMETERS) <= recorded, "the paper's take all of its model"


@every_chapter
@pytest.mark.parametrize("page", ["docs/site/index.md", "docs/notebooks.md"])
def test_it_is_listed(name, page):
    assert name in (ROOT / page).read_text(encoding="utf-8"), f"list {name} in {page}"


def run_the_top(name, **given):
    """As far as the first cell that takes the parameters."""
    variables = {}
    for cell in cells(name, "code"):
        exec(cell.source, variables)
        if "globals()" in cell.source:
            return
        if "parameters" in tags(cell):
            variables |= given


@every_chapter
def test_text_for_a_number_is_refused_at_the_top_by_its_name(name):
    for parameter, about in papermill.inspect_notebook(str(CHAPTERS[name])).items():
        if about["inferred_type_name"] != "str":
            with pytest.raises(ValueError, match=f"^{parameter} must"):
                run_the_top(name, **{parameter: "1%"})


OUT_OF_RANGE = {
    **dict.fromkeys(["term", "retirement", "pension_term", "option_term", "option_age"], -5),
    **dict.fromkeys(["paths", "lives", "rows", "policies", "coupons_per_year", "fit_to"], 0),
    **dict.fromkeys(["reduction", "share", "level", "rate_shock", "mortality_shock", "ufr"], 20),
    **dict.fromkeys(["a", "sigma", "age", "seed", "lapse", "reaction", "recovery"], -2),
    **{"technical_rate": 2.5, "key_maturities": [10, 5], "swap_rates": [0.01]},
}


@every_chapter
def test_a_number_out_of_range_is_refused_at_the_top_by_its_name(name):
    for parameter in OUT_OF_RANGE.keys() & parameter_names(CHAPTERS[name]):
        with pytest.raises(ValueError, match=rf"\b{parameter}\b"):
            run_the_top(name, **{parameter: OUT_OF_RANGE[parameter]})


def test_a_negative_reaction_is_taken_where_no_rate_reaches_it():
    run_the_top("12_surrender", reaction=-2, threshold=0.24, sigma=0.001)


@every_chapter
def test_a_share_in_percent_gets_a_hint(name):
    shares = {"bonus", "uplift", "rider", "charge", "lapse"}
    for parameter in shares.intersection(parameter_names(CHAPTERS[name])):
        with pytest.warns(UserWarning, match=f"^{parameter} is 20, .* write the decimal 0.2"):
            run_the_top(name, **{parameter: 20})


@pytest.mark.parametrize("name", WITH_EXERCISES)
def test_each_exercise_has_a_folded_solution_that_runs(name):
    exercises = [x for x in cells(name, "markdown") if x.source.startswith("### Exercise")]
    solutions = [x for x in cells(name, "code") if "solution" in tags(x)]
    assert len(exercises) == len(solutions) >= 2, "two exercises or more, each with a solution cell"
    assert all("<summary>Solution</summary>" in x.source for x in exercises), "fold each answer"
    for solution in solutions:
        assert solution.metadata.jupyter.source_hidden, "collapse each solution cell"
        assert tags(solution) == ["solution", "hide-cell"], "give it these two tags"
        assert solution.outputs, "a solution prints its answer"


def test_the_chapter_by_hand_starts_without_the_library():
    sources = [cell.source for cell in cells("14_by_hand", "code")]
    first_import = next(k for k, source in enumerate(sources) if "reserving_lib" in source)
    by_hand = {}
    exec("\n".join(sources[:first_import]), by_hand)
    assert by_hand["premium"] == pytest.approx(9092.3997, abs=5e-5)
    assert {"bond", "digital_on_rate", "digital_on_average", "solve_thiele"} <= set(by_hand)
