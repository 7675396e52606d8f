"""The figures that follow two reserves along simulated rates."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._checks import Array
from ..rates.model import Paths, RateModel, walk
from ..reserves import Reserve
from .study import show_table

_CANDIDATES = 400


def contrasting_paths(
    rates: RateModel, term: float, threshold: float, seed: int, *, by_average: bool = False
) -> Paths:
    """Two paths, the best of a fixed number, so the choice ends even if none suits.

    They are at or above the threshold for about half and a tenth of the time or, `by_average`,
    they are typical of those whose average ends above it and below it.

    >>> import reserving_lib as rl
    >>> paths = contrasting_paths(rl.Vasicek(0.1, 0.02, 0.01, 0.03), 10, 0.04, seed=0)
    >>> print((paths.rate >= 0.04).mean(axis=1).round(1))
    [0.5 0.1]
    """
    paths = rates.sample(np.linspace(0, term, 241), _CANDIDATES, seed=seed)
    score, targets = (paths.rate >= threshold).mean(axis=1), [0.5, 0.1]
    if by_average:
        score = paths.average[:, -1]
        sides = score[score >= threshold], score[score < threshold]
        targets = [np.sort(x)[len(x) // 2] if len(x) else np.clip(threshold, -1, 1) for x in sides]
    first, second = (np.argsort(np.abs(score - x), kind="stable") for x in targets)
    chosen = [first[0], second[int(second[0] == first[0])]]
    return Paths(paths.times, paths.rate[chosen], paths.integral[chosen])


def rate_panel(ax: Axes, paths: Paths, which: int, threshold: float, average: bool = False) -> None:
    """One path's rate with the threshold, and optionally its running average.

    >>> import reserving_lib as rl
    >>> paths = rl.Vasicek(0.1, 0.02, 0.01, 0.03).sample([0, 1, 2], 1, seed=0)
    >>> rate_panel(ax := Figure().add_subplot(), paths, 0, threshold=0.04)
    >>> ax.get_legend_handles_labels()[1]
    ['Short rate', '$K$ = 4%']
    """
    style: dict[str, Any] = {"ls": "--", "lw": 0.8} if average else {"lw": 0.9}
    ax.plot(paths.times, paths.rate[which], color=plots.GREY, label="Short rate", **style)
    if average:
        ax.plot(paths.times, paths.average[which], color="black", label="Running average")
    if abs(threshold - paths.rate[which, 0]) < 0.25:
        ax.axhline(threshold, color=plots.GREEN, ls=":", label=f"$K$ = {100 * threshold:g}%")
    ax.set(xlabel=plots.TIME, xlim=(0, paths.times[-1]))
    plots.percent(ax.yaxis)


def paths_figure(
    plain: Reserve, linked: Reserve, paths: Paths, threshold: float, label: str
) -> Figure:
    """Both reserves, their difference and the rate, along each path. Prints some of the values.

    >>> import reserving_lib as rl
    >>> life, rates = rl.Life(0, 40), rl.ConstantRate(0)
    >>> plain, linked = (rl.reserve(rl.LumpSum(x, at=10), life, rates) for x in (100, 120))
    >>> figure = paths_figure(plain, linked, rates.sample([0, 10], 2), 0.04, "With a bonus")
    t     plain (a)  linked (a)  plain (b)  linked (b)
    0.00     100.00      120.00     100.00      120.00
    """
    figure, axes = plt.subplots(3, 2, figsize=(7, 6.4), sharex=True, sharey="row")
    without, with_ = (V(paths.times, paths.rate) for V in (plain, linked))
    for k, (top, middle, bottom) in enumerate(axes.T):
        top.plot(paths.times, without[k] / 1000, color=plots.BLUE, label="Plain")
        top.plot(paths.times, with_[k] / 1000, color=plots.RED, lw=1, label=label)
        high = (paths.rate[k] >= threshold).mean()
        top.set_title(f"({'ab'[k]}) Rate at or above $K$ for {high:.0%} of the time")
        middle.plot(paths.times, (with_[k] - without[k]) / 1000, color="black", lw=1)
        plots.zero_line(middle)
        rate_panel(bottom, paths, k, threshold)
    names = ["Reserve (thousands)", "Difference (thousands)", "Short rate"]
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_ylabel(name)
    figure.legend(
        handles=[*axes[0, 0].lines, *axes[2, 0].lines[1:]], loc="outside upper center", ncols=3
    )
    figure.align_ylabels()
    columns = [paths.times, without[0], with_[0], without[1], with_[1]]
    show_table(
        ["t", "plain (a)", "linked (a)", "plain (b)", "linked (b)"], np.transpose(columns)[::60]
    )
    return figure


def running_means(V: Reserve, times: Array, counts: Sequence[int], seed: int) -> dict[int, Array]:
    """For each count, the mean of V at `times` over that many of one run's real-world paths.

    >>> import reserving_lib as rl
    >>> V = rl.reserve(rl.LumpSum(100, at=10), rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))
    >>> print(running_means(V, np.array([0, 5]), [10, 10_000], seed=0)[10_000].round())
    [78. 89.]
    """
    means = [[x[:k].mean() for k in counts] for x in _along_paths(V, times, max(counts), seed)]
    return dict(zip(counts, np.transpose(means), strict=True))


def _along_paths(V: Reserve, times: Array, paths: int, seed: int) -> Iterator[Array]:
    start, rng = np.full(paths, V.rates.r0), np.random.default_rng(seed)
    states = walk(V.rates, 0.0, start, times, rng, real_world=True)
    return (V(t, r, y) for t, (r, y) in zip(times, states, strict=True))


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

    >>> import reserving_lib as rl
    >>> V = rl.reserve(rl.Annuity(1, end=4), rl.Life(0, 40), rl.ConstantRate(0))
    >>> figure = mean_figure(V, np.arange(5.0), [10], step=5, seed=0)  # doctest: +ELLIPSIS
    t     exact  10 paths
    0.00   4.00      4.00
    ...
    """
    *fewer, most = range(step, max(*singles, step) + 1, step)
    paths = max(*singles, step, dotted or 0)
    values, exact = np.array([*_along_paths(V, times, paths, seed)]), V.mean(times)
    means = {k: values[:, :k].mean(axis=1) for k in (*singles, *fewer, most, dotted or step)}
    shape = (2, 2) if len(singles) == 3 else (1, len(singles) + 1)
    figure, axes = plt.subplots(
        *shape, figsize=(7, 0.8 + 2.3 * shape[0]), sharex=True, sharey=True, squeeze=False
    )
    *panels, last = axes.flat
    for letter, ax, count in zip("abc", panels, singles, strict=False):
        error = values[:, :count].std(axis=1) / np.sqrt(max(count - 1, 1))
        mean, band = means[count] / 1000, 2 * error / 1000
        ax.plot(times, mean, color=plots.BLUE, label="Simulated mean")
        ax.fill_between(
            times, mean - band, mean + band, color="#BBD9EB", lw=0, label="± 2 standard errors"
        )
        ax.set_title(f"({letter}) {count:,} paths")
    for count in fewer:
        label = f"{fewer[0]:,} to {fewer[-1]:,} paths"
        last.plot(times, means[count] / 1000, color=plots.COLOURS[4], lw=0.7, label=label)
    last.plot(times, means[most] / 1000, color="black", lw=1.8, label=f"{most:,} paths")
    if dotted:
        last.plot(times, means[dotted] / 1000, color=plots.GREY, ls=":", label=f"{dotted:,} paths")
    last.set_title(f"({'abcd'[len(panels)]}) Multiples of {step:,} paths")
    for ax in axes.flat:
        ax.plot(times, exact / 1000, color=plots.RED, ls="--", lw=1.1, label="Exact mean")
        plots.zero_line(ax)
        ax.set(xlabel=plots.TIME, ylabel="Mean difference (thousands)", xlim=(0, times[-1]))
        ax.label_outer()
    drawn = [zip(*ax.get_legend_handles_labels()[::-1], strict=True) for ax in (panels[0], last)]
    legend = dict([*drawn[0], *drawn[1]])
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)
    rows = np.transpose([times, exact, *(means[count] for count in singles)])[:: len(times) // 5]
    show_table(["t", "exact", *(f"{count:,} paths" for count in singles)], rows)
    return figure


def surfaces_figure(linked: Reserve, difference: Reserve, threshold: float, label: str) -> Figure:
    """The surfaces of a reserve and of its difference from the plain one. Prints some values.

    >>> import reserving_lib as rl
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
    rows = [
        (t, f"{r:z.2%}", linked(t, r), difference(t, r)) for t in times[:-1:15] for r in rates[::20]
    ]
    show_table(["t", "r", "reserve", "difference"], rows)
    return figure
