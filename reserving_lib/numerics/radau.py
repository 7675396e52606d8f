"""Radau IIA steps for a linear system u' = A(s) u + g(s) whose matrix is banded.

A step of length h from u_0 finds the polynomial that satisfies the equation at n stages s = c_m h,
the last of which is the step's end. With the Butcher matrix R, the stage values U solve

    (R^-1 - h A) U = R^-1 1 u_0 + h g.

The order is 2n - 1. The method is L-stable, so it damps the fast modes of a jump in one step, where
Crank-Nicolson would let them ring.

A matrix is held as its *bands*, which are its diagonals in LAPACK's order: (mode, diagonal, node).
Modes are separate systems that are solved together. A solution has the axes (column, state,
unknown), where the columns are separate right-hand sides and the unknowns run over modes and nodes.

LAPACK factorises a matrix of half-bandwidth w in 3 w + 1 rows: w spare ones, then the diagonals.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import roots_jacobi

from .._types import Array
from .polynomials import running_integrals


class Tableau(NamedTuple):
    nodes: Array  # The c_m.
    weights: Array  # The last row of R, which integrates over the whole step.
    inverse: Array  # R^-1.


@cache
def tableau(stages: int) -> Tableau:
    inner_roots, _ = roots_jacobi(stages - 1, 1, 0)
    nodes = np.append((inner_roots + 1) / 2, 1.0)
    butcher = running_integrals(nodes)
    return Tableau(nodes, butcher[-1], np.linalg.inv(butcher))


class _Diagonalised(NamedTuple):
    """In the eigenvectors of R^-1, each stage solves (pole - h A) U = right side on its own."""

    poles: Array
    from_start: Array  # The weight of u_0 in each right side, as (pole, 1).
    from_source: Array  # The weights of h g, as (pole, stage).
    to_result: Array  # The weight of each U in the value at the step's end.


@cache
def _diagonalised(stages: int, is_real: bool) -> _Diagonalised:
    inverse = tableau(stages).inverse
    poles, vectors = np.linalg.eig(inverse)
    from_source = np.linalg.inv(vectors)
    from_start = from_source @ inverse.sum(axis=1)
    to_result = vectors[-1]
    is_needed = np.ones(stages, dtype=bool)
    if is_real:
        # The poles come in conjugate pairs, so one of each pair is enough if it counts twice.
        is_needed = poles.imag >= 0
        to_result = np.where(poles.imag > 0, 2 * to_result, to_result)
    return _Diagonalised(
        poles[is_needed], from_start[is_needed, None], from_source[is_needed], to_result[is_needed]
    )


class SteadySteps:
    """Steps for a constant A. The stages separate, and steps of one length share their factors."""

    def __init__(self, bands: Array, stages: int) -> None:
        self._columns = bands.transpose(0, 2, 1)  # (mode, node, diagonal)
        self._width = bands.shape[1] // 2
        self._is_real = bands.dtype.kind == "f"
        self._stages = _diagonalised(stages, self._is_real)
        self._factors: dict[int, tuple[Array, Array]] = {}

    def step(self, h: float, u: Array, source: Array | None) -> Array:
        """`source` is h g, as (column, state, stage, unknown)."""
        factors, pivots = self._factors_for(h)
        right_sides = self._stages.from_start * u[:, :, None]  # (column, state, pole, unknown)
        if source is not None:
            right_sides += self._stages.from_source @ source
        stacked = right_sides.reshape(-1, len(pivots)).T
        width = self._width
        solved, _ = lapack.zgbtrs(factors, width, width, stacked, pivots, overwrite_b=True)
        result = self._stages.to_result @ solved.T.reshape(right_sides.shape)
        return result.real if self._is_real else result

    def _factors_for(self, h: float) -> tuple[Array, Array]:
        """The LU factors and the pivots of pole - h A, for all poles and modes as one matrix."""
        same_length = 1e-10  # Steps whose lengths differ by this share use the same factors.
        key = round(math.log(h) / same_length)
        if key in self._factors:
            return self._factors[key]
        width = self._width
        poles = self._stages.poles
        modes, nodes, _ = self._columns.shape
        storage = np.zeros((len(poles), modes, nodes, 3 * width + 1), complex)
        storage[..., width:] = -h * self._columns
        storage[..., 2 * width] += poles[:, None, None]
        # A sweep with many lengths of step would otherwise keep gigabytes.
        most_cached_bytes = 2e8
        if len(self._factors) * storage.nbytes > most_cached_bytes:
            self._factors.clear()
        matrix = storage.reshape(-1, 3 * width + 1).T
        factors, pivots, _ = lapack.zgbtrf(matrix, width, width, overwrite_ab=True)
        self._factors[key] = factors, pivots
        return factors, pivots


def varying_step(
    bands: Array, coupling: Array | None, h: float, u: Array, source: Array | None
) -> Array:
    """One step for an A that changes, given at each stage as `bands[stage]`.

    `coupling`, as (stage, state, other state, node), adds that multiple of the other state's value
    to a state's derivative. `source` is h g, as (column, state, stage, unknown).
    """
    stages, modes, _, nodes = bands.shape
    # Without coupling, each state is just one more right-hand side.
    states = 1 if coupling is None else u.shape[1]
    matrix = _system_of_all_stages(bands, coupling, h, states)

    from_start = tableau(stages).inverse.sum(axis=1)
    right_sides = u[:, :, None] * from_start[:, None]
    if source is not None:
        right_sides = right_sides + source
    right_sides = right_sides.reshape(-1, states, stages, modes * nodes)
    right_sides = right_sides.transpose(0, 3, 2, 1)  # (column, unknown, stage, state)
    stacked = right_sides.reshape(len(right_sides), -1).T

    solve = lapack.dgbsv if bands.dtype.kind == "f" else lapack.zgbsv
    width = len(matrix) // 3
    _, _, solved, _ = solve(width, width, matrix, stacked, overwrite_ab=True, overwrite_b=True)
    last_stage = solved.T.reshape(right_sides.shape)[:, :, -1]  # (column, unknown, state)
    return last_stage.transpose(0, 2, 1).reshape(u.shape)


def _system_of_all_stages(bands: Array, coupling: Array | None, h: float, states: int) -> Array:
    """R^-1 - h A in LAPACK's storage. Ordering by node, stage and state keeps it banded."""
    stages, modes, diagonals, nodes = bands.shape
    block = stages * states  # The number of unknowns at one node.
    to_farthest_node = diagonals // 2 * block
    width = max(to_farthest_node, block - 1)
    centre = 2 * width
    storage = np.zeros((modes, nodes, stages, states, 3 * width + 1), dtype=bands.dtype)

    # A links each unknown to the same stage and state at other nodes.
    other_nodes = slice(centre - to_farthest_node, centre + to_farthest_node + 1, block)
    by_column = bands.transpose(1, 3, 0, 2)  # (mode, node, stage, diagonal)
    storage[..., other_nodes] = -h * by_column[:, :, :, None]

    # R^-1 links it to the other stages.
    inverse = tableau(stages).inverse
    for stage in range(stages):
        first = centre - stage * states
        other_stages = slice(first, first + block, states)
        storage[:, :, stage, :, other_stages] += inverse[:, stage]

    # The coupling links it to the other states.
    if coupling is not None:
        for state in range(states):
            other_states = slice(centre - state, centre - state + states)
            by_node = coupling[:, :, state].transpose(2, 0, 1)  # (node, stage, state)
            storage[:, :, :, state, other_states] -= h * by_node
    return storage.reshape(-1, 3 * width + 1).T
