"""The exercise of a surrender option, whose value S may be taken instead: V = max(V, S).

For a Bermudan option that is a condition between steps. Its kink is projected on the mesh, not
sampled, so it costs no order of accuracy.

An American option is an obstacle problem, V' = A V + g + λ with V ≥ S, λ ≥ 0 and λ (V - S) = 0. The
splitting of Ikonen and Toivanen steps with the last λ as a source, and then updates V and λ at each
node. That errs far less than taking the maximum after each step.
"""

import numpy as np

from ..._types import Array
from ...numerics.times import inside, midpoints, nearest
from ...problem.payments import AmericanOption
from ...problem.problem import Points, Problem
from .space import Space


class Exercise:
    """The options in one `state`, whose reserve is `u[row]`. The methods change `u` in place.

    `across` holds the life's P over each step between the `edges`, among the live states.
    """

    def __init__(
        self, problem: Problem, edges: Array, across: Array, space: Space, state: int, row: int
    ) -> None:
        self._problem = problem
        self._space = space
        self._state = state
        self._row = row
        self._multiplier = np.zeros(space.nodes)  # λ

        # By the trapezoid rule, these are the years that a life spends in this state during a step,
        # as (step, state at its start).
        at_start = np.eye(across.shape[1])[:, row]
        at_end = across[:, :, row]
        self._years_in_state = (at_start + at_end) * np.diff(edges)[:, None] / 2

        options = [option for option in problem.surrender_options if option.state == state]
        dates = np.concatenate([option.own_times for option in options])
        open_steps = np.zeros(0, int)
        if isinstance(options[0], AmericanOption):
            open_steps = np.flatnonzero(options[0].runs_at(midpoints(edges)))
            dates = np.append(dates, problem.payment_times)  # V jumps on these.
        self._is_american = len(open_steps) > 0

        on_dates = np.unique(nearest(edges, dates))
        self._on_edge = self._floors(on_dates, edges, less_due=True)
        starts = edges[:-1]
        ends = edges[1:]
        self._at_start = self._floors(open_steps, inside(starts, starts, ends))
        self._at_end = self._floors(open_steps, inside(ends, starts, ends))

    def _floors(self, indices: Array, times: Array, less_due: bool = False) -> dict[int, Array]:
        """S at each of `times[indices]`: at the nodes if American, else at the sample points."""
        t, r, y = np.broadcast_arrays(*self._space.places(times[indices], self._is_american))
        points = Points(t.ravel(), r.ravel(), y.ravel(), self._state)
        values = self._problem.surrender_value(points)
        if less_due:
            values -= self._problem.due(points)
        return dict(zip(indices.tolist(), values.reshape(t.shape), strict=True))

    def on_edge(self, edge: int, u: Array) -> None:
        """Call it before that edge's lump sums are added to `u`."""
        if edge not in self._on_edge:
            return
        raised = np.maximum if self._is_american else self._space.raised
        u[self._row] = raised(u[self._row], self._on_edge[edge])

    def before_step(self, step: int, u: Array) -> list[Array]:
        """The source h λ as (state, 1, node), if an American option is open in this step."""
        if step not in self._at_end:
            return []
        u[self._row] = np.maximum(u[self._row], self._at_end[step])
        return [self._years_in_state[step, :, None, None] * self._multiplier]

    def after_step(self, step: int, u: Array) -> None:
        if step not in self._at_start:
            return
        years = self._years_in_state[step, self._row]
        without_option = u[self._row] - years * self._multiplier
        u[self._row] = np.maximum(without_option, self._at_start[step])
        self._multiplier = (u[self._row] - without_option) / years
