"""A drift and a volatility that a user wrote, of which nothing is known but their values.

They may take arrays or only numbers, and may return a plain number. They are never read beyond the
period that is needed, nor on or outside a boundary of the rate.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._types import Array, Numbers
from ..numerics.functions import UserFunction, call_on_arrays, failure_at
from ..numerics.times import inside

Coefficient = float | UserFunction

_OFF_THE_EDGE = 1e-13  # Coefficients are read this far from a boundary, where log(r) may fail.


# The search for a boundary takes steps of 0.1% over 100%, and then bisects down to rounding.
_SEARCH_STEP_DECIMALS = 3
_SEARCH_STEPS = 1000
_BISECTIONS = 60

_UNEVEN = 1.0123  # This keeps the nearby rates off round numbers, where thresholds lie.


def nearby_rates(r0: float, support: tuple[float, float]) -> Array:
    """Rates within about ten points of `r0`, at which to look at a model."""
    offsets = np.linspace(-0.1, 0.1, 9) * _UNEVEN
    return np.clip(r0 + offsets, *support)


class Coefficients:
    """`functions` holds "drift", "volatility" and any others, for use until `end` years.

    A side on which the `declared` support is open is searched for a boundary.
    """

    def __init__(
        self,
        functions: Mapping[str, Coefficient],
        r0: float,
        end: float,
        declared: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self._functions = functions
        self._r0 = r0
        self._end = end
        self._declared = declared

    def check(self, name: str, form: str) -> None:
        """Refuse a coefficient that has no value at issue. `form` says how it is to be written."""
        r = _off_the_edges(np.array([self._r0]), self._declared)
        try:
            self._finite(name, 0.0, r)
        except TypeError as error:
            raise ValueError(f"{name} must be {form}: {error}") from error

    def at(self, name: str, t: Numbers, r: Numbers) -> Array:
        return self._finite(name, t, _off_the_edges(r, self.support))

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._declared
        if math.isinf(low):
            low = self._boundary(side=-1)
        if math.isinf(high):
            high = self._boundary(side=1)
        return float(low), float(high)

    @cached_property
    def is_deterministic(self) -> bool:
        rates = _off_the_edges(nearby_rates(self._r0, self.support), self.support)
        # Noise may come only in some years, so it is looked for at many times.
        times_for_noise = 601
        volatilities = self._raw("volatility", self._times(times_for_noise), rates)
        return not (np.abs(volatilities) > 0).any()

    def _times(self, count: int) -> Array:
        """As (time, 1), and closer together near issue."""
        shares = np.linspace(0, 1, count)[:, None] ** 2
        longest_look = 150  # No contract lasts more years, so a coefficient is probed no further.
        return min(self._end, longest_look) * shares

    def _raw(self, name: str, t: Numbers, r: Array) -> Array:
        """The values, with NaN where there are none."""
        coefficient = self._functions[name]
        if not callable(coefficient):
            return np.full(np.broadcast(t, r).shape, float(coefficient))
        before_the_end = np.minimum(t, inside(t, 0, self._end))
        return call_on_arrays(coefficient, before_the_end, r)

    def _finite(self, name: str, t: Numbers, r: Array) -> Array:
        values = self._raw(name, t, r)
        is_missing = ~np.isfinite(values)
        if not is_missing.any():
            return values
        times, rates = np.broadcast_arrays(t, r)
        time = times[is_missing][0]
        rate = rates[is_missing][0]
        function = self._functions[name]
        cause = failure_at(function, time, rate) if callable(function) else ""
        raise ValueError(
            f"{name} is not finite at t={time:g}, r={rate:g}{cause}; define it wherever the "
            "rate can go"
        )

    def _probed(self, name: str, rates: Array) -> Array:
        """As (time, rate)."""
        times_for_boundary = 5  # A boundary holds at all times, so a few show it.
        return self._raw(name, self._times(times_for_boundary), rates)

    def _has_noise(self, rates: Array) -> Array:
        return np.asarray((self._probed("volatility", rates) > 0).any(axis=0))

    def _boundary(self, side: int) -> float:
        """The boundary below r0 for `side` -1, or above it for 1. It is infinite if none is."""
        none = side * math.inf
        # The rate may start on its boundary, so noise is also looked for this far above.
        beside_r0 = 1e-4
        if not self._has_noise(self._r0 + np.array([0, beside_r0])).any():
            return none
        offsets = side * np.arange(1, _SEARCH_STEPS + 1) / 10**_SEARCH_STEP_DECIMALS
        start = np.round(self._r0, _SEARCH_STEP_DECIMALS)
        rates = np.round(start + offsets, _SEARCH_STEP_DECIMALS)
        # A function may fail below a boundary at zero, so that one is tried before going past it.
        if side < 0 <= self._r0 and self._fades_at_zero(rates) and self._is_boundary(0.0, side):
            return 0.0
        has_noise = self._has_noise(rates)
        if has_noise.all():
            return none
        edge = self._end_of_noise(quiet=rates[np.argmin(has_noise)])
        return edge if self._is_boundary(edge, side) else none

    def _fades_at_zero(self, rates: Array) -> bool:
        """Whether there is noise at all positive `rates`, which dies away towards zero."""
        if not self._has_noise(np.append(rates[rates > 0], _OFF_THE_EDGE)).all():
            return False
        near_zero = np.array([_OFF_THE_EDGE, 10.0**-_SEARCH_STEP_DECIMALS])
        at_zero, a_step_above = self._probed("volatility", near_zero).max(axis=0)
        # A volatility fades at zero if it is this many times lower there than a step above.
        faded = 100
        return at_zero < a_step_above / faded

    def _end_of_noise(self, quiet: float) -> float:
        noisy = self._r0
        for _ in range(_BISECTIONS):
            middle = (noisy + quiet) / 2
            if self._has_noise(np.array([middle]))[0]:
                noisy = middle
            else:
                quiet = middle
        boundary_decimals = 13  # A boundary at a round rate is then that rate.
        return float(round(noisy, boundary_decimals)) + 0.0  # Adding 0 turns -0.0 into 0.0.

    def _is_boundary(self, edge: float, side: int) -> bool:
        r = np.array([edge - side * _OFF_THE_EDGE])
        # Next to a boundary, the volatility and an outward drift are below these. A square root's
        # volatility there is 3e-7 times its sigma.
        no_noise = 1e-4
        no_drift = 1e-9
        is_still = np.abs(self._probed("volatility", r)).max() < no_noise
        return is_still and not (side * self._probed("drift", r) > no_drift).any()


def _off_the_edges(r: Numbers, support: tuple[float, float]) -> Array:
    low, high = support
    return np.clip(r, low + _OFF_THE_EDGE, high - _OFF_THE_EDGE)
