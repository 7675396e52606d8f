"""Lapses that follow the rate, for a whole book from one forward solve.

With Λ = exp(-∫λ(r)) the chance of not having lapsed by T, a fixed payment at s ≥ T is worth its
bond times the *share* E[Λ D] / E[D], where D is the discount factor to s. Given the rate at T, the
rest of D is a constant times exp(-B r), so the share depends only on T and the loading B.

Both means come from the adjoint of Thiele's equation, p' = Aᵀ p from a point mass at r0, on the
PDE's own mesh: E[Λ D f(r)] = p · f. The share is smooth, and is kept as a piecewise polynomial.
"""

import math
import threading
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from ..._checks import AccuracyWarning, Array, warn
from ...contracts.payments import Annuity
from ...engines.pde.frame import in_moving_frame
from ...engines.pde.levels import on_grid
from ...engines.problem import Points, Problem, crossings
from ...lives.life import MultiState
from ...numerics.polynomials import gauss, gauss_points, horner, to_powers, to_series
from ...numerics.quadrature import integrate
from ...numerics.radau import tableau, varying_step
from ...numerics.times import inside, merge, subdivide
from ...rates.affine import AffineModel
from ...valuation.valuation import Valuation
from ..basis.assumptions import Lapses
from .each import UnbatchableError
from .lives import LONGEST

_TIME_NODES, _LOADING_NODES, _STAGES = 6, 9, 3
_EARLY = 0.5 ** np.arange(14)  # edges in years: at first the law spreads like the root of time
_TOLERANCE, _MOST_LEVELS = 1e-6, 5  # of the change between levels, which far exceeds the error
_FINEST = 0.6  # element near the mean, in a year's deviations: the law starts as a point
_ONE_AT_A_TIME = threading.Lock()  # so that threads share a solve


class Shares:
    """Up to `years` ahead. Unless `priced`, they are plain real-world means."""

    def __init__(self, rates: AffineModel, lapses: Lapses, priced: bool, years: float) -> None:
        life = MultiState({("in force", "lapsed"): lapses.reaction()}, 0)
        problem = Valuation(Annuity(1, end=years), life, rates, "pde").problem()
        problem = replace(problem, priced_from=0.0 if priced else np.inf)
        self.edges = subdivide(merge(0.0, years, problem.breaks(0.0), _EARLY), 1.0)
        longest = min(LONGEST, getattr(getattr(rates, "curve", None), "end", LONGEST))
        self._top = float(rates.bond_terms(0.0, longest)[1]) * priced
        self._loadings = np.append(0.0, self._top * gauss(_LOADING_NODES)[0])
        logs, lapsing = self._solved(problem, priced)
        series = to_series(_LOADING_NODES) @ to_powers(_LOADING_NODES)
        self._share, self._lapsing = self._fitted(logs[..., 0]), self._fitted(lapsing)
        self._later = self._fitted(logs[..., 1:] @ series)

    def _fitted(self, values: Array) -> Any:
        """From values at each cell's Gauss nodes."""
        powers = np.einsum(
            "cn...,nk->kc...", values, to_series(_TIME_NODES) @ to_powers(_TIME_NODES)
        )
        widths = np.diff(self.edges) ** np.arange(_TIME_NODES)[::-1, None]
        return scipy.interpolate.PPoly((powers.T / widths.T).T, self.edges)

    def _solved(self, problem: Problem, priced: bool) -> tuple[Array, Array]:
        """The log of the share at each loading, and the mean intensity among those left."""
        if problem.rates.is_certain:
            return self._along_path(problem)
        problem, point = in_moving_frame(problem, Points.at_issue(problem.rates))
        finest = _FINEST * float(problem.rates.volatility_at(0.0, max(point.r[0], 0.01)))
        levels = on_grid(problem, point, _TOLERANCE, finest=finest)
        coarse = self._forward(problem, point, levels(0).space, priced)
        for level in range(1, _MOST_LEVELS):
            fine = self._forward(problem, point, levels(level).space, priced)
            # Weighted as they count in a value: by the cell's length, and by who is left.
            gaps = (
                np.abs(fine[0] - coarse[0]).max(axis=2),
                np.abs(fine[1] - coarse[1]) * np.diff(self.edges)[:, None],
            )
            coarse = fine
            if (error := (np.maximum(*gaps) * np.exp(fine[0][..., 0])).max()) < _TOLERANCE:
                return fine
        warn(f"lapses by rate are resolved only to {error:.0e} of a benefit", AccuracyWarning)
        return coarse

    def _along_path(self, problem: Problem) -> tuple[Array, Array]:
        path = problem.rates.path(0.0, problem.rates.r0, problem.end)
        intensity = problem.reactions[0].traits.amount

        def along(_: Any, t: Array) -> Array:
            return intensity.values_at(t, *path(t)) + 0 * t

        self.edges = merge(0.0, problem.end, self.edges, crossings(problem, path, 0.0, 0.0))
        times = gauss_points(self.edges, _TIME_NODES)
        hazard = integrate(along, 1, np.append(0.0, times), 1e-12).cumsum().reshape(times.shape)
        return -hazard[..., None].repeat(len(self._loadings), axis=2), along(None, times)

    def _forward(
        self, problem: Problem, point: Points, space: Any, priced: bool
    ) -> tuple[Array, Array]:
        size, width, traits = space.nodes, space.bandwidth, problem.reactions[0].traits
        nodes = space.places(np.zeros(1), nodal=True)[1]
        mass = space.read(
            np.eye(size)[:, None], np.arange(size), point.take(np.zeros(size, int)), 0
        )[0]

        wanted = gauss_points(self.edges, _TIME_NODES)
        steps = np.union1d(self.edges, wanted)
        start, end = steps[:-1, None], steps[1:, None]
        times = inside(start + (end - start) * tableau(_STAGES).nodes, start, end)
        loads = space.load(traits, times.ravel() if space.varies(traits) else times[0, :1])[:, 0]
        loads = np.broadcast_to(loads, (times.size, size)).reshape(*times.shape, size)

        p, found = np.tile(mass, 2)[None, None], []  # with lapses, and without
        for k, (h, intensity) in enumerate(zip(np.diff(steps), loads, strict=True)):
            if k == 0 or not space.is_steady:
                bands = space.bands(times[k], float(priced), not priced)
                flipped = [
                    np.roll(bands[:, :, -1 - j], width - j, -1) for j in range(2 * width + 1)
                ]
            both = np.stack(flipped, axis=2).repeat(2, axis=1)
            both[:, 0, width] -= intensity
            p = varying_step(both, None, h, p, None)
            found.append(p.reshape(2, size))
        kept = steps[1:].searchsorted(wanted)
        with_, without = np.moveaxis(np.array(found)[kept], 2, 0)
        tilts = np.exp(-np.outer(nodes - point.r[0], self._loadings))
        lapsing = np.vecdot(with_, loads[kept, -1]) / with_.sum(axis=2)
        return np.log(np.maximum(with_ @ tilts / (without @ tilts), 1e-300)), lapsing

    def share(self, ahead: Array) -> Array:
        """For a payment on the last day on which one can lapse, or before."""
        return np.exp(self._share(ahead))

    def lapsing(self, ahead: Array) -> Array:
        return self._lapsing(ahead)

    def later(self, ahead: Array) -> Array:
        """For `later_share`: where lapses stop `ahead` of now."""
        return self._later(ahead).T

    def later_share(self, later: Array, loading: Array) -> Array:
        return np.exp(horner(later, loading / (self._top or 1)))


@lru_cache(maxsize=24)
def _cached(rates: AffineModel, lapses: Lapses, priced: bool, years: float) -> Shares:
    return Shares(rates, lapses, priced, years)


def shares_for(rates: AffineModel, lapses: Lapses, priced: bool, years: float) -> Shares:
    known = getattr(getattr(rates, "curve", None), "end", np.inf) - (lapses.spot or 0)
    if years > known:
        raise UnbatchableError("the curve ends too soon")
    with _ONE_AT_A_TIME:
        return _cached(
            rates,
            replace(lapses, forces=()),
            priced,
            min(known, 25 * 2 ** max(math.ceil(math.log2(max(years, 1) / 25)), 0)),
        )
