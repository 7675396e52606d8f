"""The integral over payment time s of a running payment, by adaptive Gauss quadrature."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import legval

from ..._types import Array
from ...numerics.polynomials import to_series
from ...numerics.quadrature import integrate
from ...numerics.times import inside, midpoints
from ...problem.expected_payments import ExpectedRunning, LifeSteps

LIFE_NODES = 16  # In each substep. The density of payment is then good to rounding.

# Near a threshold, a price changes at once. So the first substep starts in cells of these shares.
_FIRST_CELLS = np.array([0.0, 0.02, 0.08, 0.3])


class Density:
    """p(s), how often a year a running payment is expected: p_ij for g_j, or p_ij μ_jk for h_jk.

    It is integrated over a variable x, whose whole part counts the substeps in which the payment
    runs, and whose fraction is the place within one. So it skips gaps, and tiny substeps are exact.

    Attributes
    ----------
    edges : of the cells in x with which the quadrature starts.
    times : a time within each of those cells.
    """

    def __init__(self, life: LifeSteps, payment: ExpectedRunning) -> None:
        running = np.flatnonzero(payment.paid.any(axis=(1, 2)))
        step = life.substeps.step[running]
        # These have an entry for each of those substeps, and count years from the first edge.
        self._step_start = life.edges[step] - life.edges[0]
        self._step_end = life.edges[step + 1] - life.edges[0]
        self._start = self._step_start + life.substeps.offset[running]
        self._width = life.substeps.width[running]
        series = payment.paid[running, :, 0] @ to_series(LIFE_NODES) * self._width[:, None]
        self._density = series.T  # Legendre coefficients, as (degree, substep).

        self.edges = np.arange(len(running) + 1.0)
        if self._start[0] == 0:
            self.edges = np.concatenate([_FIRST_CELLS, self.edges[1:]])
        substep_of_cell = self.edges[:-1].astype(int)
        self.times = midpoints(life.edges)[step[substep_of_cell]]

    def integral_with(
        self, price: Callable[[Array, Array], Array], points: Array, tolerance: float
    ) -> Array:
        """∫ p(s) price(s - t, point) ds for each of the `points`, as (point, cell)."""

        def integrand(row: Array, x: Array) -> Array:
            substep = np.minimum(x[:, :1].astype(int), len(self._start) - 1)
            share = x - substep
            # At first, prices change like the root of the time ahead. Squaring x smooths that out.
            is_first = self._start[substep] == 0
            stretch = np.where(is_first, 2 * share, 1.0)
            share = np.where(is_first, share**2, share)

            density = legval(2 * share - 1, self._density[:, substep], tensor=False) * stretch
            ahead = self._start[substep] + self._width[substep] * share
            # An instant transition comes just after its date, when the amount may have jumped.
            ahead = inside(ahead, self._step_start[substep], self._step_end[substep])
            return density * price(ahead, points[row])

        return integrate(integrand, len(points), self.edges, tolerance)
