"""The numbers that are stored beside a figure, and what counts as a change in them."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import LAW, LIFE, RATES, ROOT, endowment
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredText
from matplotlib.patches import Circle

import reserving_lib as rl
from reserving_lib import plots
from reserving_lib.figure_data import table
from reserving_lib.figure_data.capture import elements_of
from reserving_lib.figure_data.comparison import Unchecked, differences
from reserving_lib.notebook import Study, Uncertain

X = np.linspace(0, 1, 5)
BASIS = {"a": 0.1, "b": 0.02, "sigma": 0.01, "r0": 0.03, "gamma": 0} | vars(LAW)


def drawn(line=1, mean=0.5, error=0.01, band=1, bar=3, height=1, contour=1, label="Reserve"):
    figure = Figure()
    ax, bars, flat = (figure.add_subplot(2, 2, k) for k in (1, 2, 3))
    ax.plot(X, line * X, label=label)
    (simulated,) = ax.plot(X, mean + 0 * X)
    plots.mark_errors(simulated, y=error)
    ax.fill_between(X, 0, band * X)
    plots.zero_line(ax)
    ax.legend()
    bars.barh(["Term", "Annuity"], [bar, -1])
    plots.contours(flat, X, X, contour * np.outer(X, X))
    solid = figure.add_subplot(2, 2, 4, projection="3d")
    plots.surface(solid, X, X, height * np.outer(X, X), "Value")
    return figure


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "figure.csv"
    path.write_bytes(table.to_csv(elements_of(drawn())))
    return table.read_csv(path)


def changes(stored, figure):
    return "\n".join(differences(stored, elements_of(figure)))


def test_rounding_and_sampling_are_no_change(stored):
    assert not changes(stored, drawn(line=1 + 1e-9, height=1 - 1e-9, mean=0.53, error=0.012))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"line": 1 + 1e-5}, "panel 1, line 'Reserve': y differs"),
        ({"line": np.nan}, "panel 1, line 'Reserve': y differs"),
        ({"mean": 0.55}, "panel 1, line: y differs"),
        ({"mean": 0.9, "error": 0.2}, "panel 1, line: y_error differs"),
        ({"band": 0.9}, "panel 1, area"),
        ({"label": "Premium"}, "legend 'Premium': its text was stored as 'Reserve'"),
        ({"bar": 2}, "panel 2, horizontal bars: x differs"),
        ({"contour": -1}, "panel 3, contours: z differs"),
        ({"height": 1.001}, "panel 4, surface: z differs"),
    ],
)
def test_other_numbers_are_named(stored, change, named):
    assert named in changes(stored, drawn(**change))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda axes: axes[0].invert_yaxis(), "reversed"),
        (lambda axes: axes[0].set_xscale("log"), "'log'"),
        (lambda axes: axes[0].set_ylim(0, 0.1), "panel 1, y axis"),
        (lambda axes: plots.percent(axes[0].yaxis), "1 is shown as 100%"),
        (lambda axes: axes[0].set_title("New"), "panel 1, title: there are 1, but 0"),
        (lambda axes: axes[0].lines[0].set_color("red"), "#ff0000"),
        (lambda axes: axes[0].lines[0].set_visible(False), "line: there are 1, but 2"),
        (lambda axes: axes[1].set_yticks([0, 1], ["Annuity", "Term"]), "y tick 'Annuity'"),
        (lambda axes: axes[3].set_zlabel("Value (millions)"), "panel 4, z axis"),
        (lambda axes: axes[3].view_init(-20, 0), "panel 4, view"),
        (lambda axes: axes[2].remove(), "panel 4"),
    ],
)
def test_another_look_is_named(stored, change, named):
    figure = drawn()
    change(figure.axes)
    assert named in changes(stored, figure)


@given(st.lists(st.floats(width=32), min_size=1, max_size=5), st.text(max_size=9))
def test_any_line_survives_the_file(tmp_path, values, text):
    elements = [table.Element(1, "line", text, numbers={"y": np.array(values)})]
    (tmp_path / "line.csv").write_bytes(table.to_csv(elements))
    assert not list(differences(table.read_csv(tmp_path / "line.csv"), elements))


def test_a_users_figure_of_any_kind_is_stored(tmp_path):
    figure = Figure()
    axes = figure.subplots(2, 3).ravel()
    axes[0].scatter([1, 2], [3, 4])
    axes[0].plot([], [])
    axes[1].imshow([[1, np.nan]])
    axes[2].errorbar([1, 2], [3, 4], yerr=0.5)
    axes[3].plot(np.array(["2020-01-01", "2021-01-01"], "datetime64[D]"), [1, 2])
    axes[4].pie([1, 2])
    axes[5].contour(X, X, np.outer(X, X))
    figure.add_subplot(projection="3d").plot([0, 1], [2, 3], [4, 5])
    study = Study("own", BASIS | {"output_dir": tmp_path})
    study.show(figure, "own")
    study.finish()
    rows = pd.read_csv(tmp_path / "own.csv")
    assert rows.query("kind == 'points'").y.tolist() == [3, 4]
    assert rows.query("kind == 'segment'").y.tolist() == [2.5, 3.5, 3.5, 4.5]
    assert rows.query("panel == 7 and kind == 'line'").z.tolist() == [4, 5]


GRID = np.meshgrid(X, X)
READ = {
    "stairs": lambda ax, x: ax.stairs([1, 3, x]),
    "fill": lambda ax, x: ax.fill([0, 1, 2], [0, x, 0]),
    "span": lambda ax, x: ax.axvspan(0, x),
    "pie": lambda ax, x: ax.pie([1, x], labels=None),
    "circle": lambda ax, x: ax.add_artist(Circle((0, 0), x)),
    "step histogram": lambda ax, x: ax.hist([1, 1, x, 3], histtype="step"),
    "floating bars": lambda ax, x: ax.bar([0], [5 - x], bottom=[x]),
    "sizes": lambda ax, x: ax.scatter([0, 1], [0, 1], s=[5, x]),
    "colours": lambda ax, x: ax.scatter([0, 1], [0, 1], c=[5, x]),
    "hexagons": lambda ax, x: ax.hexbin([0, x, 3], [0, 1, 3], gridsize=9),
    "image": lambda ax, x: ax.imshow([[1, 2]], extent=(0, x, 0, 1)),
    "mesh": lambda ax, x: ax.pcolormesh([0, x, 3], [0, 1], [[1, 2]]),
    "arrows": lambda ax, x: ax.quiver([0, x], [0, 1], [1, 1], [1, 1]),
    "annotation": lambda ax, x: ax.annotate("peak", (x, 1), (0, 0), arrowprops={}),
    "text": lambda ax, x: ax.text(x, 1, "peak"),
    "table": lambda ax, x: ax.table([[x]]),
    "box": lambda ax, x: ax.add_artist(AnchoredText(f"{x}", "center")),
    "legend's title": lambda ax, x: ax.legend(ax.plot(X), ["line"], title=f"{x}"),
    "subfigure": lambda ax, x: ax.figure.subfigures(1, 2)[0].suptitle(f"{x}"),
}
UNREAD = {
    "contour": lambda ax: ax.contour(X, X, np.outer(X, X)),
    "axline": lambda ax: ax.axline((0, 0), slope=2),
    "second axis": lambda ax: ax.secondary_xaxis("top"),
    "the figure's own": lambda ax: ax.figure.add_artist(Circle((0, 0))),
    "3-D bars": lambda ax: ax.figure.add_subplot(projection="3d").bar([0, 1], [1, 2]),
    "3-D blocks": lambda ax: ax.figure.add_subplot(projection="3d").bar3d(0, 0, 0, 1, 1, 2),
    "3-D points": lambda ax: ax.figure.add_subplot(projection="3d").scatter(X, X, X),
    "surface": lambda ax: ax.figure.add_subplot(projection="3d").plot_surface(*GRID, GRID[0]),
}


def elements_after(draw, *arguments):
    ax = Figure().add_subplot()
    draw(ax, *arguments)
    return elements_of(ax.figure)


@pytest.mark.parametrize("kind", READ)
def test_a_change_to_any_kind_that_is_read_is_a_difference(kind, tmp_path):
    (tmp_path / "own.csv").write_bytes(table.to_csv(elements_after(READ[kind], 1)))
    stored = table.read_csv(tmp_path / "own.csv")
    assert not list(differences(stored, elements_after(READ[kind], 1)))
    found = list(differences(stored, elements_after(READ[kind], 2)))
    assert found and not any(isinstance(x, Unchecked) for x in found)


@pytest.mark.parametrize("kind", UNREAD)
def test_any_other_kind_is_named_as_unchecked(kind):
    found = list(differences(elements_after(UNREAD[kind]), elements_after(UNREAD[kind])))
    assert found and all(isinstance(x, Unchecked) for x in found)


def test_what_format_1_did_not_store_is_unchecked():
    path = ROOT / "tests/released/21e3299/figures/corridor_sketches.csv"
    stored = [x for x in table.read_csv(path) if x.panel == 1]
    found = list(differences(stored, elements_after(READ["stairs"], 1), table.format_of(path)))
    assert [type(x) for x in found] == [Unchecked] and "format 1" in found[0]


def test_a_legend_that_skips_a_handle_is_stored():
    ax = Figure().add_subplot()
    with pytest.warns(UserWarning, match="Legend does not support"):
        ax.legend([object(), *ax.plot(X, "k:")], ["skipped", "line"])
    (entry,) = (x for x in elements_of(ax.figure) if x.kind == "legend")
    assert (entry.text, entry.style) == ("line", "#000000 :")


@pytest.mark.parametrize("text", ["=1+1", "@SUM(1)", "-2% shift", "'quoted"])
def test_text_stays_text_in_a_spreadsheet(tmp_path, text):
    (tmp_path / "own.csv").write_bytes(table.to_csv([table.Element(1, "legend", text)]))
    assert pd.read_csv(tmp_path / "own.csv").text.tolist() == ["2", f"'{text}"]
    assert [x.text for x in table.read_csv(tmp_path / "own.csv")] == [text]


def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path):
    (tmp_path / "own.csv").write_text("age,q")
    study = Study("own", BASIS | {"output_dir": tmp_path})
    study.show(Figure(), "own")
    with pytest.warns(UserWarning, match="own.csv holds other data"):
        study.finish()
    assert (tmp_path / "own.csv").read_text() == "age,q"


def test_a_simulated_result_is_recorded_with_its_error(tmp_path):
    study = Study("own", BASIS | {"output_dir": tmp_path})
    study.finish(exact=1, pool={"loss": Uncertain(5, 0.5), "cost": 2}, many=[3, Uncertain(4, 1)])
    record = json.loads((tmp_path / "own.json").read_text())
    assert record["results"] == {"exact": 1, "pool": {"loss": 5, "cost": 2}, "many": [3, 4]}
    assert record["errors"] == {"pool": {"loss": 0.5}, "many": [None, 1]}


def test_the_committed_numbers_are_the_reserves():
    """The PDE is held against what the notebook drew from the formula."""
    linked, plain = (rl.reserve(endowment(x), LIFE, RATES, "pde") for x in (0.2, 0))
    rows = pd.read_csv(ROOT / "figures" / "figure_03_endowment_surfaces.csv")
    surface = rows.query("panel == 1 and kind == 'surface'")[::50]
    assert 1000 * surface.z.to_numpy() == pytest.approx(linked(surface.x, surface.y), abs=0.1)

    rows = pd.read_csv(ROOT / "figures" / "figure_01_endowment_paths.csv").query("kind == 'line'")
    difference, rate = (rows[rows.panel == k][::40] for k in (3, 5))
    expected = linked(rate.x, rate.y) - plain(rate.x, rate.y)
    assert 1000 * difference.y.to_numpy() == pytest.approx(expected, abs=0.1)
