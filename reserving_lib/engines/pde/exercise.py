"""The holder's right to take a value S in place of the reserve: V = max(V, S).

On given dates that is a condition between steps. Its kink is projected on the mesh, not sampled,
so it costs no order of accuracy.

At any time it is an obstacle problem, V' = A V + g + λ with V ≥ S, λ ≥ 0 and λ (V - S) = 0. The
splitting of Ikonen and Toivanen steps with the last λ as a source, and then updates V and λ at each
node. That errs far less than taking the maximum after each step.
"""

import numpy as np

from ..._types import Array
from ...numerics.times import inside, midpoints, nearest
from ...problem.points import Points
from ...problem.problem import Problem
from .rate_grid import Space


class Exercise:
    """For one state, whose reserve is `u[place]`."""

    def __init__(
        self, problem: Problem, edges: Array, moves: Array, space: Space, state: int, place: int
    ) -> None:
        self._space, self._place = space, place
        self._pressure = np.zeros(space.nodes)  # λ
        # That a life from each state spends in this one over each step, by the trapezoid rule.
        self._years = (np.eye(len(moves[0])) + moves)[..., place] * np.diff(edges)[:, None] / 2
        rights = [x for x in problem.surrender_options if x.state == state]

        def floors(steps: Array, times: Array, nodal: bool, net: bool) -> dict[int, Array]:
            """S, less what is due if `net`, at the nodes or the sample points."""
            t, r, y = np.broadcast_arrays(*space.places(times[steps], nodal))
            points = Points(t.ravel(), r.ravel(), y.ravel(), state)
            values = problem.surrender_value(points) - (problem.due(points) if net else 0)
            return dict(zip(steps.tolist(), values.reshape(t.shape), strict=True))

        dates = np.concatenate([(x.start, x.end) if x.dates is None else x.dates for x in rights])
        running = np.zeros(0, int)
        if rights[0].dates is None:
            running = np.flatnonzero(rights[0].runs_at(midpoints(edges)))
            dates = np.append(dates, problem.payment_times)
        self._nodal = bool(len(running))
        self._on_edge = floors(np.unique(nearest(edges, dates)), edges, self._nodal, net=True)
        self._at_start, self._at_end = (
            floors(running, inside(side, edges[:-1], edges[1:]), nodal=True, net=False)
            for side in (edges[:-1], edges[1:])
        )

    def on_edge(self, edge: int, u: Array) -> None:
        """Before that edge's lump sums are added to `u`."""
        if (floor := self._on_edge.get(edge)) is not None:
            own = u[self._place]
            own[:] = np.maximum(own, floor) if self._nodal else self._space.raised(own, floor)

    def before_step(self, step: int, u: Array) -> Array | float:
        """The source h λ for every state."""
        if step not in self._at_end:
            return 0.0
        u[self._place] = np.maximum(u[self._place], self._at_end[step])
        return self._years[step, :, None, None] * self._pressure

    def after_step(self, step: int, u: Array) -> None:
        if step in self._at_start:
            stay = self._years[step, self._place]
            free = u[self._place] - stay * self._pressure
            u[self._place] = np.maximum(free, self._at_start[step])
            self._pressure = (u[self._place] - free) / stay
