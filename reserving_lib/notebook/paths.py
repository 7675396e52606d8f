"""The figures that follow two reserves along simulated rates."""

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
from ..contracts.operations import exceeds
from ..rates.model import Paths, RateModel, walk
from ..reserves import Reserve
from .study import show_table
from .uncertain import Uncertain

# The two paths are the best of so many, each with so many times.
_CANDIDATES = 400
_TIMES = 241
_SHARES_OF_TIME_HIGH = (0.5, 0.1)

_NEARBY = 0.25  # A threshold further than this from the first rate is not drawn.
_EVERY_NTH_TIME = 60  # This prints five of a path's times.


def contrasting_paths(
    rates: RateModel, term: float, threshold: float, seed: int, *, by_average: bool = False
) -> Paths:
    """Two paths, the best of a fixed number, so the choice ends even if none suits.

    They are at or above the threshold for about half and a tenth of the time or, `by_average`,
    they are typical of those whose average ends above it and below it.

    >>> paths = contrasting_paths(rl.Vasicek(0.1, 0.02, 0.01, 0.03), 10, 0.04, seed=0)
    >>> print((paths.rate >= 0.04).mean(axis=1).round(1))
    [0.5 0.1]
    """
    paths = rates.sample(np.linspace(0, term, _TIMES), _CANDIDATES, seed=seed)
    score = _share_of_time_high(paths, threshold)
    high_target, low_target = _SHARES_OF_TIME_HIGH
    if by_average:
        score = paths.average[:, -1]
        high_target = _typical(score[score >= threshold], threshold)
        low_target = _typical(score[score < threshold], threshold)
    first = np.argmin(np.abs(score - high_target))
    by_fit = np.argsort(np.abs(score - low_target), kind="stable")
    second = by_fit[by_fit != first][0]
    chosen = [first, second]
    return Paths(paths.times, paths.rate[chosen], paths.integral[chosen])


def _typical(averages: Array, threshold: float) -> float:
    """The middle one. If no path ends on that side, the one nearest to the threshold must do."""
    if not len(averages):
        return np.clip(threshold, -1, 1)
    return np.sort(averages)[len(averages) // 2]


def _share_of_time_high(paths: Paths, threshold: float) -> Array:
    """For each path. As in a contract, a rate within rounding of the threshold is on it."""
    is_below = exceeds(np.asarray(threshold), paths.rate)
    return np.mean(~is_below, axis=1)


def rate_panel(ax: Axes, paths: Paths, which: int, threshold: float, average: bool = False) -> None:
    """One path's rate with the threshold, and optionally its running average.

    >>> paths = rl.Vasicek(0.1, 0.02, 0.01, 0.03).sample([0, 1, 2], 1, seed=0)
    >>> rate_panel(ax := Figure().add_subplot(), paths, 0, threshold=0.04)
    >>> ax.get_legend_handles_labels()[1]
    ['Short rate', '$K$ = 4%']
    """
    (rate_line,) = ax.plot(paths.times, paths.rate[which], color=plots.GREY, label="Short rate")
    rate_line.set_linewidth(0.9)
    if average:
        rate_line.set(linestyle="--", linewidth=0.8)
        ax.plot(paths.times, paths.average[which], color="black", label="Running average")
    if abs(threshold - paths.rate[which, 0]) < _NEARBY:
        ax.axhline(threshold, color=plots.GREEN, ls=":", label=f"$K$ = {100 * threshold:g}%")
    ax.set(xlabel=plots.TIME, xlim=(0, paths.times[-1]))
    plots.percent(ax.yaxis)
    plots.widen_if_flat(ax)


def paths_figure(
    plain: Reserve, linked: Reserve, paths: Paths, threshold: float, label: str
) -> Figure:
    """Both reserves, their difference and the rate, along each path. Prints some of the values.

    >>> life, rates = rl.Life(0, 40), rl.ConstantRate(0)
    >>> plain, linked = (rl.reserve(rl.LumpSum(x, at=10), life, rates) for x in (100, 120))
    >>> figure = paths_figure(plain, linked, rates.sample([0, 10], 2), 0.04, "With a bonus")
    t     plain (a)  linked (a)  plain (b)  linked (b)
    0.00     100.00      120.00     100.00      120.00
    """
    figure, axes = plt.subplots(3, 2, figsize=(7, 6.4), sharex=True, sharey="row")
    plain_values, plain_error = plain.estimate(paths.times, paths.rate)  # (path, time)
    linked_values, linked_error = linked.estimate(paths.times, paths.rate)
    difference = plots.without_noise(linked_values - plain_values, linked_error + plain_error)
    unit = plots.money_unit([plain_values, linked_values])
    small_unit = plots.money_unit(difference)
    shares_high = _share_of_time_high(paths, threshold)
    for path, (top, middle, bottom) in enumerate(axes.T):
        top.plot(paths.times, plain_values[path] / unit.size, color=plots.BLUE, label="Plain")
        top.plot(paths.times, linked_values[path] / unit.size, color=plots.RED, lw=1, label=label)
        top.set_title(
            f"({'ab'[path]}) Rate at or above $K$ for {shares_high[path]:.0%} of the time"
        )
        middle.plot(paths.times, difference[path] / small_unit.size, color="black", lw=1)
        plots.zero_line(middle)
        rate_panel(bottom, paths, path, threshold)

    top, middle, bottom = axes[:, 0]
    top.set_ylabel(unit.label("Reserve"))
    middle.set_ylabel(small_unit.label("Difference"))
    bottom.set_ylabel("Short rate")
    _, *threshold_line = bottom.lines
    figure.legend(handles=[*top.lines, *threshold_line], loc="outside upper center", ncols=3)
    figure.align_ylabels()

    columns = [paths.times, plain_values[0], linked_values[0], plain_values[1], linked_values[1]]
    rows = np.transpose(columns)[::_EVERY_NTH_TIME]
    show_table(["t", "plain (a)", "linked (a)", "plain (b)", "linked (b)"], rows)
    return figure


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


def surfaces_figure(linked: Reserve, difference: Reserve, threshold: float, label: str) -> Figure:
    """The surfaces of a reserve and of its difference from the plain one. Prints some values.

    >>> life, rates = rl.Life(0, 40), rl.ConstantRate(0.03)
    >>> linked, extra = (rl.reserve(rl.LumpSum(x, at=9), life, rates) for x in (120, 20))
    >>> figure = surfaces_figure(linked, extra, 0.04, "With a bonus")  # doctest: +ELLIPSIS
    t         r  reserve  difference
    0.00  1.50%   104.85       17.47
    ...
    """
    times = np.linspace(0, linked.valuation.problem().end, 46)
    rates = plots.rate_range(linked.rates, times[-1], threshold)
    figure, axes = plots.surface_grid(1)
    linked.plot(axes[0], times=times, rates=rates).set_title(f"(a) {label}")
    difference.plot(axes[1], times=times, rates=rates, label="Difference", signed=True)
    axes[1].set_title("(b) Difference from the plain contract")
    rows = []
    for t in times[:-1:15]:  # These are three times, and at each three rates.
        rows += [(t, f"{r:z.2%}", linked(t, r), difference(t, r)) for r in rates[::20]]
    show_table(["t", "r", "reserve", "difference"], rows)
    return figure
