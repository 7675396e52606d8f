"""What an engine needs of a short-rate model, dr = drift(t, r) dt + volatility(t, r) dW.

Times are years since issue, rates are decimals, and y is the integral of r since issue. Prices are
expectations under the *pricing* measure. Forecasts use the *real world*, whose drift may differ.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._checks import choice, numbers, rate, whole
from .._types import Array
from ..numerics.breaks import find_breaks, shared_breaks
from ..numerics.times import before, inside, merge, subdivide
from .coefficients import Coefficient, Coefficients, nearby_rates

Seed = int | np.random.Generator | np.random.SeedSequence
Path = Callable[[Array], Array]
"""From times to the pair (rate, integral) along one path."""

# The extremes of 600 normal draws lie about 3 deviations out, so 2.2 times that leaves out paths
# with a chance near 1e-11. That is too short for heavy tails, which `Reach.tail` makes up for.
_SCOUTS, _BEYOND_SCOUTS = 600, 2.2
_LONGEST_TAIL = 40.0  # times the plain reach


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
    tail: float = 1.0  # above 1 for a heavy upper tail, which then widens faster

    def bounds(self, widen: float = 1.0) -> tuple[Array, Array]:
        upwards = min(widen**self.tail, _LONGEST_TAIL)
        return self.centre - widen * self.below, self.centre + upwards * self.above


class Trend(NamedTuple):
    """r = path(t) + x, where x follows the model `around` and starts at 0."""

    path: Path
    around: "RateModel"
    jumps: bool = False  # whether the path does, which a drift cannot describe


class RateModel(ABC):
    """A short rate with dr = drift dt + volatility dW, starting at `r0`.

    A new model sets `r0` and defines `drift_at` and `volatility_at`; the PDE and Monte Carlo then
    value it. The other members have defaults that follow from those two, and a model overrides the
    ones that it knows better.

    As for a `Diffusion`, the two may be written for arrays or for plain numbers, and may return a
    constant. They are called only at rates inside the `support`.

    Attributes
    ----------
    r0 : the rate at issue, as a decimal.
    support : the lowest and highest rate. At a finite end the volatility must vanish. If it is
        left out, a rate at which that happens while the drift does not point out is a boundary.
    is_certain : whether there is no noise at all. If it is left out, the volatility shows.
    noisy_from : the years since issue until which the rate is known, if it has noise only later.
    longest_step : the longest step in years over which `step` is accurate.
    parameters : the fields, if it is a dataclass, that `Reserve.sensitivity` may move.

    Examples
    --------
    A random walk, whose ten-year bond is exp(-0.3 + 0.01² 10³ / 6):

    >>> class Walk(rl.RateModel):
    ...     r0 = 0.03
    ...     def drift_at(self, t, r, real_world=False):
    ...         return 0
    ...     def volatility_at(self, t, r):
    ...         return 0.01
    >>> round(rl.reserve(rl.LumpSum(1, at=10), rl.Life(0, 40), Walk())(0), 5)
    0.75327
    """

    r0: float
    support: tuple[float, float] = (-math.inf, math.inf)
    is_certain: bool = False
    noisy_from: float = 0.0
    longest_step: float = 1 / 24
    parameters: tuple[str, ...] = ()

    @abstractmethod
    def drift_at(self, t: Any, r: Any, real_world: bool = False) -> Array:
        """The drift per year for pricing, or in the `real_world`. `t` and `r` broadcast."""

    @abstractmethod
    def volatility_at(self, t: Any, r: Any) -> Array:
        """The volatility per square root of a year. `t` and `r` broadcast."""

    def up_to(self, end: float) -> "RateModel":
        """The model for use until `end` years. It raises ValueError if it does not reach so far."""
        return self

    def is_steady(self, start: float, end: float) -> bool:
        """Whether the coefficients stay the same from `start` to `end` years."""
        times = inside(np.linspace(start, end, 2001), start, end)
        values = self._fingerprint(times[:, None], nearby_rates(self.r0, self.support))
        return bool((values == values[0]).all())

    def breaks(self, start: float, end: float) -> Array:
        """Times that no step should straddle, such as those at which a coefficient jumps."""
        if self.is_steady(start, end):
            return np.zeros(0)
        rates = nearby_rates(self.r0, self.support)
        found = find_breaks(lambda k, t: self._fingerprint(t, rates[k]), len(rates), start, end)
        jumps = shared_breaks(found, end - start)
        # Yearly edges keep time steps short enough to follow smooth changes.
        return np.concatenate([jumps, np.arange(int(start), end)])

    def _fingerprint(self, t: Array, r: Array) -> Array:
        """One number that changes if any coefficient does."""
        drifts = self.drift_at(t, r) + math.e * self.drift_at(t, r, True)
        return drifts + math.pi * self.volatility_at(t, r)

    def trend(self) -> Trend | None:
        """The rate as a known path plus a model with constant coefficients, if that helps."""
        return None

    def step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool = False
    ) -> tuple[Array, Array]:
        """Draw the rates `dt` years after `t`, and their integrals over that step.

        The default is Platen's explicit scheme of weak order 2, with a Brownian bridge for the
        integral.
        """
        root, (start, end) = math.sqrt(dt), inside(np.array([t, t + dt]), t, t + dt)
        noise, bridge = rng.standard_normal((2, *r.shape))

        def held(x: Array) -> Array:
            return np.clip(x, *self.support)

        drift, volatility = self.drift_at(start, r, real_world), self.volatility_at(start, r)
        drifted, kick = r + drift * dt, volatility * root
        up, down = (self.volatility_at(end, held(drifted + side * kick)) for side in (1, -1))
        drift = drift + self.drift_at(end, held(drifted + kick * noise), real_world)
        following = r + drift * dt / 2 + (up + down + 2 * volatility) * root * noise / 4
        following = held(following + (up - down) * (noise**2 - 1) * root / 4)
        return following, dt * ((r + following) / 2 + kick * bridge / math.sqrt(12))

    def reach(
        self,
        t: Array,
        r: Array,
        ahead: Array,
        *,
        real_world: bool = False,
        integral: bool = False,
        discount: float = 0.0,
    ) -> Reach:
        """How far the rate, or its `integral`, gets from each (t, r) in the years `ahead[row]`.

        Paths count with the weight exp(-discount * integral). The default scouts with seeded paths.
        """
        rng, moments = np.random.default_rng(0), []
        for start, first, years in zip(t, r, ahead, strict=True):
            states = walk(self, start, np.full(_SCOUTS, first), start + years, rng, real_world)
            sample = np.array([state[integral] for state in states])
            mean = sample.mean(axis=1)
            moments.append([mean, sample.std(axis=1), mean - sample.min(1), sample.max(1) - mean])
        centre, deviation, below, above = np.swapaxes(moments, 0, 1)
        tail = 1.0 if integral else self._tail(t[0], (centre + above).max())
        return Reach(centre, deviation, _BEYOND_SCOUTS * below, _BEYOND_SCOUTS * above, tail)

    def _tail(self, t: float, high: float) -> float:
        """Volatility that grows in proportion to the rate, or faster, gives a power-law tail.

        Widening by 6% must then double the reach, or two meshes would share their error: 1.06^12.
        """
        rates = np.clip(np.array([1, 2]) * max(high, 0.01), *self.support)
        near, far = np.abs(self.volatility_at(t, rates))
        return 1 + 11 * float(np.clip(far / max(near, 1e-300) - 1, 0, 1))

    def path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        """The path without noise from `r` at `t` until `end`, and its integral since `t`."""
        end = max(end, t + 1e-6)

        def slope(period: tuple[float, float], s: float, state: Array) -> list[float]:
            return [self.drift_at(inside(s, *period), state[:1], real_world)[0], state[0]]

        state, times, pieces = np.array([r, 0.0]), [t], []
        for period in pairwise(merge(t, end, self.breaks(t, end))):
            solution = scipy.integrate.solve_ivp(
                partial(slope, period),
                period,
                state,
                method="DOP853",
                dense_output=True,
                rtol=1e-12,
                atol=1e-14,
                max_step=0.5,
            )
            if not solution.success:
                raise ValueError(f"the rate's path could not be followed: {solution.message}")
            state = solution.y[:, -1]
            times += list(solution.t[1:])
            pieces += solution.sol.interpolants
        whole_path = scipy.integrate.OdeSolution(times, pieces)
        return lambda s: whole_path(np.ravel(s).clip(t, end)).reshape(2, *np.shape(s))

    def sample(
        self, times: ArrayLike, paths: int, *, seed: Seed = 0, measure: str = "real-world"
    ) -> Paths:
        """Simulate the rate and its integral from issue.

        Parameters
        ----------
        times : rising years since issue.
        paths : how many.
        seed : the same seed gives the same paths.
        measure : "real-world" or "pricing".

        Examples
        --------
        >>> paths = rl.Vasicek(0.1, 0.02, 0.01, 0.03).sample([1, 5, 10], paths=1000)
        >>> paths.rate.shape, paths.integral.shape, paths.average.shape
        ((1000, 3), (1000, 3), (1000, 3))
        """
        times = np.atleast_1d(numbers("times", times, at_least=0))
        if times.ndim > 1 or (np.diff(times) < 0).any():
            raise ValueError("times must be a list of rising numbers")
        model = ready(self, times.max(initial=0))
        start = np.full(whole("paths", paths), model.r0)
        result = np.empty((2, len(times), len(start)))
        states = walk(model, 0.0, start, times, generator(seed), is_real_world(measure))
        for index, state in enumerate(states):
            result[:, index] = state
        return Paths(times, result[0].T, result[1].T)


class CheckedModel(RateModel):
    """A model whose coefficients take any arrays, and which knows its support and its noise."""


def guarded(model: RateModel, end: float = math.inf) -> RateModel:
    """A copy of a user's model whose coefficients are as safe to call as a `Diffusion`'s."""
    if isinstance(model, CheckedModel):
        return model
    kind = type(model)
    if not hasattr(model, "r0"):
        raise ValueError(f"a {kind.__name__} must set r0, the short rate at issue")
    r0 = rate(f"r0 of a {kind.__name__}", model.r0)
    low, high = model.support
    if not low <= r0 <= high:
        raise ValueError(f"r0 is {r0:g}, outside the support [{low:g}, {high:g}]")
    functions: dict[str, Coefficient] = {
        "drift": partial(_drift, model, False),
        "real-world drift": partial(_drift, model, True),
        "volatility": model.volatility_at,
    }
    coefficients = Coefficients(functions, r0, end, (low, high))
    coefficients.check("drift", "defined as drift_at(self, t, r, real_world=False)")
    coefficients.check("volatility", "defined as volatility_at(self, t, r)")

    def drift_at(t: Any, r: Any, real_world: bool = False) -> Array:
        return coefficients.at("real-world drift" if real_world else "drift", t, r)

    # Attributes of the copy hide its class's methods, also from the model's other methods.
    safe = copy.copy(model)
    vars(safe).update(
        r0=r0,
        drift_at=drift_at,
        volatility_at=partial(coefficients.at, "volatility"),
        support=coefficients.support,
        is_certain=model.is_certain or coefficients.is_certain,
    )
    return safe


def _drift(model: RateModel, real_world: bool, t: Any, r: Any) -> Array:
    return model.drift_at(t, r, real_world)


def ready(model: RateModel, end: float) -> RateModel:
    """The model as the engines use it, until `end` years."""
    return guarded(model.up_to(end), end)


def walk(
    model: RateModel,
    t: float,
    r: Array,
    times: Array,
    rng: np.random.Generator,
    real_world: bool = False,
) -> Iterator[tuple[Array, Array]]:
    """Yield simulated rates, and their integrals since `t`, at each of the rising `times`."""
    integral, breaks = np.zeros_like(r), np.zeros(0)
    if math.isfinite(model.longest_step) and len(times) and before(t, times[-1]):
        breaks = model.breaks(t, times[-1])  # only an exact step may straddle one
    for time in times:
        if before(t, time):
            edges = subdivide(merge(t, time, breaks), model.longest_step)
            for start, dt in zip(edges, np.diff(edges), strict=False):
                r, gain = model.step(start, dt, r, rng, real_world)
                integral = integral + gain
            t = time
        yield r, integral


def forecast(model: RateModel, times: Array) -> Reach:
    """The real-world reach of the rate from issue, at the rising `times`."""
    return model.reach(np.zeros(1), np.array([model.r0]), times[None], real_world=True)


def is_real_world(measure: str) -> bool:
    return choice("measure", measure, ("pricing", "real-world")) == "real-world"


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = whole("seed", seed, at_least=0)
    return np.random.default_rng(seed)
