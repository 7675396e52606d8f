import numpy as np
import pytest
from cases import LAW, LIFE, RATES, endowment
from matplotlib.figure import Figure

import reserving_lib as rl
from reserving_lib import plots
from reserving_lib.notebook import contrasting_paths
from reserving_lib.notebook.explorer import Explorer

V = rl.reserve(endowment(), LIFE, RATES)


@pytest.mark.parametrize("projection", [None, "3d"])
def test_a_reserve_draws_itself_on_a_given_axis(projection):
    ax = Figure().add_subplot(projection=projection)
    assert V.plot(ax) is ax
    assert len(ax.collections) == 1 and ax.get_xlim() == (0, 10)
    assert ax.yaxis.get_major_formatter()(0.035, 0) == "3.5%"


def test_the_fans_line_is_the_median():
    ax = plots.plot_fan(V, Figure().add_subplot(), times=[0, 5, 10])
    assert 1000 * ax.lines[0].get_ydata() == pytest.approx(V.quantile([0, 5, 10], 0.5))


@pytest.mark.parametrize("by_average", [False, True])
def test_path_selection(by_average):
    paths = contrasting_paths(RATES, 10, 0.04, 0, by_average=by_average)
    if by_average:
        assert paths.average[0, -1] > 0.04 > paths.average[1, -1]
    else:
        assert (paths.rate >= 0.04).mean(axis=1) == pytest.approx([0.5, 0.1], abs=0.02)
    assert contrasting_paths(RATES, 10, np.inf, 0, by_average=by_average).rate.shape == (2, 241)


def test_the_explorer_follows_its_sliders_and_survives_a_bad_combination():
    model = {"a": 0.1, "b": 0.02, "sigma": 0.01, "r0": 0.03, "gamma": 0}
    terms = {"benefit": 100_000, "term": 10, "threshold": 0.04, "adjustment": 0.2, "age": 30}
    explorer = Explorer(LAW, "endowment", **terms, **model)
    controls, pictures = explorer.controls, set()
    assert "9,092.40" in explorer.message.value
    for product in controls["product"].options:
        controls["product"].value = product
        pictures.add(bytes(explorer.picture.value))
    assert len(pictures) == 8
    controls["age"].value, controls["term"].value = 100, 40
    assert explorer.premium is None and "below 120" in explorer.message.value
    for name, value in {"age": 30, "benefit": 20_000, "product": "pension"}.items():
        controls[name].value = value
    assert "3,627.96" in explorer.message.value
