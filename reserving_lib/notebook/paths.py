"""The figures that follow two reserves along simulated rates."""

from collections.abc import Sequence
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
    """One path's rate with the threshold, and optionally its running average."""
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
    """Both reserves, their difference and the rate, along each path. Prints some of the values."""
    figure, axes = plt.subplots(3, 2, figsize=(7, 6.4), sharex=True, sharey="row")
    without, with_ = (V(paths.times, paths.rate) for V in (plain, linked))
    for k, (top, middle, bottom) in enumerate(axes.T):
        top.plot(paths.times, without[k] / 1000, color=plots.BLUE, label="Plain")
        top.plot(paths.times, with_[k] / 1000, color=plots.RED, lw=1, label=label)
        high = (paths.rate[k] >= threshold).mean()
        top.set_title(f"({'ab'[k]}) Rate at or above $K$ for {high:.0%} of the time")
        middle.plot(paths.times, with_[k] - without[k], color="black", lw=1)
        rate_panel(bottom, paths, k, threshold)
    for ax, name in zip(
        axes[:, 0], ["Reserve (thousands)", "Difference", "Short rate"], strict=True
    ):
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
    """For each count, the mean of V at `times` over that many of one run's real-world paths."""
    start, index = np.full(max(counts), V.rates.r0), np.array(counts)
    states = walk(V.rates, 0.0, start, times, np.random.default_rng(seed), real_world=True)
    means = [
        V(t, r, y).cumsum()[index - 1] / index for t, (r, y) in zip(times, states, strict=True)
    ]
    return dict(zip(counts, np.transpose(means), strict=True))


def mean_figure(
    V: Reserve,
    times: Array,
    singles: Sequence[int],
    step: int,
    seed: int,
    dotted: int | None = None,
) -> Figure:
    """The mean of V from each count in `singles`, then from multiples of `step`, over the exact."""
    multiples = list(range(step, max(singles) + 1, step))
    counts = sorted({*singles, *multiples, dotted or step})
    means, exact = running_means(V, times, counts, seed), V.mean(times)
    shape = (2, 2) if len(singles) == 3 else (1, len(singles) + 1)
    figure, axes = plt.subplots(
        *shape, figsize=(7, 0.6 + 2.3 * shape[0]), sharex=True, sharey=True, squeeze=False
    )
    *panels, last = axes.flat
    for letter, ax, count in zip("abc", panels, singles, strict=False):
        ax.plot(times, means[count], color=plots.BLUE, label="Simulated")
        ax.set_title(f"({letter}) {count:,} paths")
    for count in multiples:
        thick = count == multiples[-1]
        style = (
            {"color": plots.BLUE, "lw": 2.2} if thick else {"color": plots.COLOURS[5], "lw": 0.7}
        )
        last.plot(times, means[count], label=f"{count:,} paths" if thick else "Fewer", **style)
    if dotted:
        last.plot(times, means[dotted], color=plots.GREY, ls=":", label=f"{dotted:,} paths")
    last.set_title(f"({'abcd'[len(panels)]}) Multiples of {step:,} paths")
    for ax in axes.flat:
        ax.plot(times, exact, color=plots.RED, ls="--", lw=1.1, label="Exact")
        ax.set(xlabel=plots.TIME, ylabel="Mean difference", xlim=(0, times[-1]))
        ax.label_outer()
    lines = {line.get_label(): line for line in [panels[0].lines[0], *last.lines]}
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=5)
    rows = np.transpose([times, exact, *(means[count] for count in singles)])[:: len(times) // 5]
    show_table(["t", "exact", *(f"{count:,} paths" for count in singles)], rows)
    return figure


def surfaces_figure(linked: Reserve, difference: Reserve, threshold: float, label: str) -> Figure:
    """The surfaces of a reserve and of its difference from the plain one. Prints some values."""
    times = np.linspace(0, linked.valuation.problem().end, 46)
    rates = plots.rate_range(linked.rates, times[-1], threshold)
    figure, axes = plots.surface_grid(1)
    linked.plot(axes[0], times=times, rates=rates, azimuth=142).set_title(f"(a) {label}")
    difference.plot(axes[1], times=times, rates=rates, label="Difference", azimuth=-48)
    axes[1].set_title("(b) Difference from the plain contract")
    rows = [
        (t, f"{r:z.2%}", linked(t, r), difference(t, r)) for t in times[:-1:15] for r in rates[::20]
    ]
    show_table(["t", "r", "reserve", "difference"], rows)
    return figure
