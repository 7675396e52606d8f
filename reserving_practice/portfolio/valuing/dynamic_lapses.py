"""The share of a fixed payment that is left under dynamic lapses, which depend on the rate.

With the symbols of `forward`, a fixed payment at s ≥ T is worth its bond times the *share*
E[Λ D] / E[D], where D now discounts to s. Given the rate at T, the rest of D is a constant times
exp(-B r), so the share depends only on T and the loading B. It is smooth in both, and its logarithm
is kept as a polynomial in B and a piecewise polynomial in T.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from reserving_lib._checks import AccuracyWarning, warn
from reserving_lib._types import Array
from reserving_lib.numerics.polynomials import gauss, gauss_points, horner, values_to_powers
from reserving_lib.numerics.quadrature import integrate
from reserving_lib.numerics.times import merge
from reserving_lib.problem.problem import Problem

from .common import LONGEST
from .forward import (
    MOST_LEVELS,
    ONE_AT_A_TIME,
    TIME_NODES,
    TOLERANCE,
    DynamicLapses,
    Forward,
    forward_solve,
)
from .price_tables import Tabulated, located, points_up_to, reach_of

_LOADING_NODES = 9


class _AtNodes(NamedTuple):
    """At the Gauss nodes of each interval of time."""

    log_share: Array  # (interval, node, loading), where the first loading is zero.
    intensity: Array  # (interval, node): its mean among those who are left.


class Shares:
    """`breaks` holds the times ahead at which the mean intensity may jump or kink."""

    def __init__(self, lapses: DynamicLapses) -> None:
        rates = lapses.rates
        longest_bond = rates.bond_terms(0.0, min(LONGEST, reach_of(rates)))
        self._highest_loading = float(longest_bond[1]) if lapses.measure.is_pricing else 0.0
        self._loadings = np.append(0.0, self._highest_loading * gauss(_LOADING_NODES).nodes)

        forward = forward_solve(lapses)
        self._edges = forward.edges
        self.breaks = merge(0.0, lapses.years, forward.problem.breaks(0.0))
        if rates.is_certain:
            path = forward.problem.rates.path(0.0, rates.r0, lapses.years)
            kinks = forward.problem.crossings(path, 0.0, 0.0)
            self._edges = merge(0.0, lapses.years, self._edges, kinks)
            self.breaks = merge(0.0, lapses.years, self.breaks, kinks)
            found = self._along_path(forward.problem)
        else:
            found = self._refined(forward)

        self._log_share = self._in_time(found.log_share[..., 0])
        self._intensity = self._in_time(found.intensity)
        self._by_loading = self._in_time(
            found.log_share[..., 1:] @ values_to_powers(_LOADING_NODES)
        )

    def _in_time(self, values: Array) -> "scipy.interpolate.PPoly":
        """The piecewise polynomial through `values`, whose first axes are (interval, node)."""
        powers = np.einsum("in...,nk->...ki", values, values_to_powers(TIME_NODES))
        falling = np.arange(TIME_NODES)[::-1, None]
        in_years = powers / np.diff(self._edges) ** falling
        return scipy.interpolate.PPoly(np.moveaxis(in_years, (-2, -1), (0, 1)), self._edges)

    def _refined(self, forward: Forward) -> _AtNodes:
        coarse = self._on_level(forward, 0)
        for level in range(1, MOST_LEVELS):
            fine = self._on_level(forward, level)
            # The changes are weighted as they count in a value: by time, and by who is left.
            in_share = np.abs(fine.log_share - coarse.log_share).max(axis=2)
            in_lapses = np.abs(fine.intensity - coarse.intensity) * np.diff(self._edges)[:, None]
            error = (np.maximum(in_share, in_lapses) * np.exp(fine.log_share[..., 0])).max()
            if error < TOLERANCE:
                return fine
            coarse = fine
        warn(f"dynamic lapses are resolved only to {error:.0e} of a benefit", AccuracyWarning)
        return coarse

    def _on_level(self, forward: Forward, level: int) -> _AtNodes:
        grid, stayers, everyone, intensity = forward.on_level(level)
        bonds = np.exp(-np.outer(grid.mesh.nodes - forward.start, self._loadings))
        share = (stayers @ bonds) / (everyone @ bonds)
        mean_intensity = np.vecdot(stayers, intensity) / stayers.sum(axis=2)
        return _AtNodes(np.log(np.maximum(share, 1e-300)), mean_intensity)

    def _along_path(self, problem: Problem) -> _AtNodes:
        """A deterministic rate has one path, so the share is Λ itself at every loading."""
        path = problem.rates.path(0.0, problem.rates.r0, problem.end)
        amount = problem.dynamic_intensities[0].amount.expression

        def intensity(_: object, t: Array) -> Array:
            return np.broadcast_to(amount.values_at(t, *path(t)), t.shape)

        times = gauss_points(self._edges, TIME_NODES)
        steps = np.union1d(self._edges, times)
        hazard = integrate(intensity, 1, steps, 1e-12).cumsum()[steps[1:].searchsorted(times)]
        log_share = -hazard[..., None].repeat(len(self._loadings), axis=2)
        return _AtNodes(log_share, intensity(None, times))

    def share(self, until: Array) -> Array:
        """For a payment on the last day on which one can lapse."""
        return np.exp(self._log_share(until))

    def intensity(self, ahead: Array) -> Array:
        return self._intensity(ahead)

    @cached_property
    def _columns(self) -> tuple[Tabulated, Tabulated]:
        ahead = points_up_to(self._edges[-1])
        return Tabulated(self.share(ahead)), Tabulated(self.intensity(ahead))

    def share_and_intensity(self, ahead: Array) -> tuple[Array, Array]:
        """Both at less cost, for an intensity that has no jumps."""
        place = located(ahead)
        share, intensity = self._columns
        return share.at(*place), intensity.at(*place)

    def later_share(self, until: Array, loading: Array) -> Array:
        """For a payment that is a bond with this `loading` when lapses stop."""
        powers = np.moveaxis(self._by_loading(until), -1, 0)
        return np.exp(horner(powers, loading / self._highest_loading))


@lru_cache(maxsize=24)
def _cached(lapses: DynamicLapses) -> Shares:
    return Shares(lapses)


def shares_for(lapses: DynamicLapses) -> Shares:
    with ONE_AT_A_TIME:
        return _cached(lapses)
