"""A `Study` of the user's own: any parameters, their limits, tables, and the style."""

import json
from itertools import combinations
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.special import gamma

import reserving_lib as rl
from reserving_lib import plots
from reserving_lib.notebook import Study, Uncertain


@pytest.fixture(autouse=True)
def own_settings():
    with mpl.rc_context():
        yield


@pytest.mark.parametrize(
    ("kind", "given", "value"),
    [
        (int, "-2", -2),
        (float | None, "None", None),
        (float | None, "1e-3", 0.001),
        (list, '["cap", "floor"]', ["cap", "floor"]),
        (list, ["2e-2"], [0.02]),
        (list[str], [2019], ["2019"]),
        (dict, '{"up": 0.01}', {"up": 0.01}),
        (Path, "a.csv", Path("a.csv")),
    ],
)
def test_a_parameter_of_any_type_is_taken_and_recorded(tmp_path, kind, given, value):
    study = Study("own", {"x": given, "output_dir": tmp_path}, x=kind)
    assert study.x == value
    study.finish()
    recorded = json.loads((tmp_path / "own.json").read_text())["parameters"]
    assert recorded == {"x": "a.csv" if kind is Path else value}


def test_the_models_names_may_mean_something_else():
    variables = {"a": "text", "b": np.ones(2), "gamma": gamma, "sigma": [1, 2], "rates": 3}
    study = Study("own", variables | {"seed": "7"}, sigma=list, rates=float)
    assert (study.sigma, study.rates, study.seed) == ([1, 2], 3, 7)
    with pytest.raises(AttributeError, match="no parameter 'alpha0'"):
        _ = study.life
    with pytest.raises(ValueError, match="width has no value"):
        Study("own", variables, width=float)


def test_the_rates_need_no_life():
    variables = {"a": 0.1, "b": "2e-2", "sigma": 0.01, "r0": 0.03, "gamma": 0}
    assert Study("own", variables).rates == rl.Vasicek(0.1, 0.02, 0.01, 0.03)


@pytest.mark.parametrize(
    ("limit", "holds"), [("above", False), ("at_least", True), ("below", False), ("at_most", True)]
)
def test_a_parameter_on_its_limit(limit, holds):
    study = Study("own", {"x": [2, 2], "y": 2}, x=list, y=float)
    try:
        study.require("x", **{limit: "y"})
    except ValueError as error:
        assert not holds and str(error) == f"x must be {limit} y, which is 2, got 2"
    else:
        assert holds


def test_a_table_in_latex(tmp_path):
    study = Study("own", {"output_dir": tmp_path})
    rows = [("[a] 20% & $5_{x} #1", -1234.5), ("*~^\\<", Uncertain(-2, 0.5))]
    study.save_table("costs", ["cover", "σ ≥ Δ"], rows, digits=1)
    study.finish()
    assert (tmp_path / "costs.tex").read_text().splitlines() == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"cover & $\sigma$ $\ge$ $\Delta$ \\",
        r"\hline",
        r"{[}a] 20\% \& \$5\_\{x\} \#1 & $-$1,234.5 \\",
        r"{*}\textasciitilde{}\textasciicircum{}\textbackslash{}\textless{} & $-$2.0 $\pm$ 0.5 \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_a_matplotlibrc_is_set_aside_but_the_notebooks_settings_stay(monkeypatch):
    from_the_file = {"axes.formatter.use_mathtext": True, "lines.linestyle": ":"}
    for key, value in from_the_file.items():
        monkeypatch.setitem(mpl.rcParamsOrig, key, value)
    mpl.rcParams.update(from_the_file | {"lines.marker": "o"})
    Study("own", {})
    assert [mpl.rcParams[x] for x in [*from_the_file, "lines.marker"]] == [False, "-", "o"]


def grey(colour):
    return np.dot(to_rgb(colour)[:3], [0.299, 0.587, 0.114])


def test_the_style_for_print_is_chosen_and_survives_greyscale():
    Study("own", {})
    assert Figure().add_subplot().plot([1])[0].get_color() == plots.BLUE
    plots.use_style(for_print=True)
    Study("own", {})

    lines = Figure().add_subplot().plot(np.ones((2, 5)))
    assert all(abs(grey(x.get_c()) - grey(y.get_c())) > 0.12 for x, y in combinations(lines, 2))
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 5

    ax, x = Figure().add_subplot(), np.arange(3)
    plots.surface(ax, x, x, np.outer(x, x) - 2, "Difference", signed=True)
    assert all(np.diff([grey(ax.collections[0].cmap(x)) for x in np.linspace(0, 1, 9)]) > 0.05)
