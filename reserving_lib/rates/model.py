"""What every short-rate model offers to the engines."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from .._cells import subdivide
from .._checks import Array, choice, numbers, whole

Seed = int | np.random.Generator | np.random.SeedSequence
Path = Callable[[Array], Array]


class Paths(NamedTuple):
    """Simulated paths: one row a path, one column a time."""

    times: Array
    rate: Array
    integral: Array

    @property
    def average(self) -> Array:
        """The average rate since issue; at issue, the rate itself."""
        return np.divide(self.integral, self.times, out=self.rate.copy(), where=self.times > 0)


class Reach(NamedTuple):
    """Where a quantity can get to, for each start (rows) and horizon (columns)."""

    centre: Array
    deviation: Array
    below: Array  # paths beyond these distances from the centre do not matter
    above: Array

    def bounds(self, widen: float = 1.0) -> tuple[Array, Array]:
        return self.centre - widen * self.below, self.centre + widen * self.above


def is_real_world(measure: str) -> bool:
    return choice("measure", measure, ("pricing", "real-world")) == "real-world"


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = whole("seed", seed, at_least=0)
    return np.random.default_rng(seed)


class RateModel(ABC):
    """A short rate with dr = drift dt + volatility dW, starting at `r0`."""

    r0: float
    _parameters: tuple[str, ...] = ()
    _longest_step = math.inf  # of `_step`, where it is not exact

    @property
    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    @abstractmethod
    def _deterministic(self) -> bool: ...

    @abstractmethod
    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array: ...

    @abstractmethod
    def _volatility(self, t: Array | float, r: Array) -> Array: ...

    @abstractmethod
    def _step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool
    ) -> tuple[Array, Array]:
        """Draw the rate after `dt` and its integral over `dt`."""

    def _autonomous(self, start: float, end: float) -> bool:
        """Whether the coefficients stay the same over this period."""
        return True

    def _breaks(self, start: float, end: float) -> Array:
        """Times at which the coefficients jump or kink."""
        return np.zeros(0)

    def _check_covers(self, t: float) -> None:  # noqa: B027
        """Refuse a time that the model does not reach."""

    def _walk(
        self, t: float, r: Array, times: Array, rng: np.random.Generator, real_world: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the rate and its integral since `t` at each of the rising `times`."""
        integral = np.zeros_like(r)
        for time in times:
            if time > t:
                edges = subdivide(np.array([t, time]), self._longest_step)
                for start, dt in zip(edges, np.diff(edges), strict=False):
                    r, gain = self._step(start, dt, r, rng, real_world)
                    integral = integral + gain
                t = time
            yield r, integral

    def _reach(
        self, t: Array, r: Array, horizon: Array, discount: float, real_world: bool, integral: bool
    ) -> Reach:
        """The reach of the rate or of its `integral`, scouted with a few seeded paths."""
        rng, moments = np.random.default_rng(0), []
        for start, rate, ahead in zip(t, r, horizon, strict=True):
            walk = self._walk(start, np.full(600, rate), start + ahead, rng, real_world)
            sample = np.array([state[integral] for state in walk])
            centre = sample.mean(axis=1)
            # The extremes of 600 normal draws lie about 3 deviations out.
            below, above = centre - sample.min(axis=1), sample.max(axis=1) - centre
            moments.append([centre, sample.std(axis=1), 2.2 * below, 2.2 * above])
        return Reach(*np.swapaxes(moments, 0, 1))

    def _spread(self, times: Array) -> Reach:
        """The real-world reach of the rate from issue."""
        return self._reach(np.zeros(1), np.array([self.r0]), times[None], 0.0, True, False)

    def _path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        """The path without noise: a function from times to (rate, integral since `t`)."""
        solution = solve_ivp(
            lambda s, x: [self._drift(s, x[:1], real_world)[0], x[0]],
            (t, end),
            [r, 0.0],
            method="DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-14,
            max_step=0.5,
        )
        if not solution.success:
            raise ValueError(f"the rate's path could not be followed: {solution.message}")
        return lambda s: solution.sol(np.ravel(s)).reshape(2, *np.shape(s))

    def sample(
        self, times: ArrayLike, paths: int, *, seed: Seed = 0, measure: str = "real-world"
    ) -> Paths:
        """Simulate the rate and its integral from issue, at the rising `times`."""
        times = np.atleast_1d(numbers("times", times, at_least=0))
        if times.ndim > 1 or (np.diff(times) < 0).any():
            raise ValueError("times must be a list of rising numbers")
        start = np.full(whole("paths", paths), self.r0)
        result = np.empty((2, len(times), len(start)))
        walk = self._walk(0.0, start, times, generator(seed), is_real_world(measure))
        for index, state in enumerate(walk):
            result[:, index] = state
        return Paths(times, result[0].T, result[1].T)
