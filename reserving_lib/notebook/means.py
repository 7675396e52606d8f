"""The figure that sets a simulated mean reserve beside the exact one."""

from collections.abc import Iterator, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._checks import whole
from .._display import counted
from .._types import Array
from ..rates.model import walk
from ..reserves import Reserve
from .study import show_table
from .uncertain import Uncertain


def running_means(V: Reserve, times: Array, counts: Sequence[int], seed: int) -> dict[int, Array]:
    """For each count, the mean of V at `times` over that many of one run's real-world paths.

    >>> V = rl.reserve(rl.LumpSum(100, at=10), rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))
    >>> print(running_means(V, np.array([0, 5]), [10, 10_000], seed=0)[10_000].round())
    [78. 89.]
    """
    means = {count: np.empty(len(times)) for count in counts}
    for index, values in enumerate(_along_paths(V, times, max(counts), seed)):
        for count, mean in means.items():
            mean[index] = values[:count].mean()
    return means


def _along_paths(V: Reserve, times: Array, paths: int, seed: int) -> Iterator[Array]:
    """At each time in turn, the reserve on each real-world path."""
    start = np.full(paths, V.rates.r0)
    rng = np.random.default_rng(seed)
    reached = walk(V.rates, 0.0, start, times, rng, real_world=True)
    return (V(t, r, y) for t, (r, y) in zip(times, reached, strict=True))


def mean_figure(
    V: Reserve,
    times: Array,
    singles: Sequence[int],
    step: int,
    seed: int,
    dotted: int | None = None,
) -> Figure:
    """The mean of V from each count in `singles`, then from multiples of `step`, over the exact.

    The bands are two standard errors wide on each side. Prints some of the values.

    >>> V = rl.reserve(rl.Annuity(1, end=4), rl.Life(0, 40), rl.ConstantRate(0))
    >>> figure = mean_figure(V, np.arange(5.0), [10], step=5, seed=0)  # doctest: +ELLIPSIS
    t     exact     10 paths
    0.00   4.00  4.00 ± 0.00
    ...
    """
    for count in (*singles, step):
        whole("paths", count)
    *fewer, most = range(step, max(*singles, step) + 1, step)
    noise = V.error(0)
    needed = max(*singles, step, dotted or 0)
    sample = np.array(list(_along_paths(V, times, needed, seed)))
    sample = plots.without_noise(sample, noise)  # (time, path)
    exact = plots.without_noise(V.mean(times), noise)
    unit = plots.money_unit([exact, sample.mean(axis=1)])
    drawn = sample / unit.size

    figure, axes = _panels(len(singles) + 1)
    *panels, last = axes.flat
    for letter, ax, count in zip("abc", panels, singles, strict=False):
        _draw_mean(ax, times, drawn[:, :count], color=plots.BLUE, label="Simulated mean")
        _draw_band(ax, times, drawn[:, :count])
        ax.set_title(f"({letter}) {_paths(count)}")
    for count in fewer:
        label = f"{step:,} to {_paths(fewer[-1])}" if len(fewer) > 1 else _paths(count)
        _draw_mean(last, times, drawn[:, :count], color=plots.COLOURS[4], lw=0.7, label=label)
    _draw_mean(last, times, drawn[:, :most], color="black", lw=1.8, label=_paths(most))
    if dotted:
        _draw_mean(last, times, drawn[:, :dotted], color=plots.GREY, ls=":", label=_paths(dotted))
    last.set_title(f"({'abcd'[len(panels)]}) Multiples of {_paths(step)}")

    legend: dict[str, Artist] = {}
    for ax in axes.flat:
        ax.plot(times, exact / unit.size, color=plots.RED, ls="--", lw=1.1, label="Exact mean")
        plots.zero_line(ax)
        ax.set(xlabel=plots.TIME, ylabel=unit.label("Mean difference"), xlim=(0, times[-1]))
        ax.label_outer()
        handles, labels = ax.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)

    rows = []
    for index in range(0, len(times), max(len(times) // 5, 1)):
        means = [_printed_mean(sample[index, :count]) for count in singles]
        rows.append([times[index], exact[index], *means])
    show_table(["t", "exact", *map(_paths, singles)], rows)
    return figure


def _panels(count: int) -> tuple[Figure, Array]:
    """Four in a square, and any other number in a row."""
    rows = 2 if count == 4 else 1
    size = 7, 0.8 + 2.3 * rows
    return plt.subplots(rows, count // rows, figsize=size, sharex=True, sharey=True, squeeze=False)


def _paths(count: int) -> str:
    return counted(count, "path")


def _mean_and_error(sample: Array) -> tuple[Array, Array]:
    """Over the paths on the last axis. One path tells nothing of its error, and gives 0."""
    degrees_of_freedom = max(sample.shape[-1] - 1, 1)
    return sample.mean(axis=-1), sample.std(axis=-1) / np.sqrt(degrees_of_freedom)


def _printed_mean(sample: Array) -> Uncertain | float:
    mean, error = _mean_and_error(sample)
    return Uncertain(float(mean), float(error)) if len(sample) > 1 else float(mean)


def _draw_mean(ax: Axes, times: Array, sample: Array, **style: object) -> None:
    mean, error = _mean_and_error(sample)
    (line,) = ax.plot(times, mean, **style)  # type: ignore[arg-type]
    plots.mark_errors(line, y=error)


def _draw_band(ax: Axes, times: Array, sample: Array) -> None:
    if sample.shape[-1] == 1:
        return
    mean, error = _mean_and_error(sample)
    band = ax.fill_between(
        times,
        mean - 2 * error,
        mean + 2 * error,
        color="#BBD9EB",
        lw=0,
        label="± 2 standard errors",
    )
    plots.mark_errors(band, y=error.max())
