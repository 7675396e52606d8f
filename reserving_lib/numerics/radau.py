"""Radau IIA steps for a linear system u' = A(s) u + g(s) whose matrix is banded.

A step of length h from u_0 finds the polynomial that satisfies the equation at n stages s = c_m h,
the last of which is the step's end. With the Butcher matrix R, the stage values U solve

    (R^-1 - h A) U = R^-1 1 u_0 + h g.

The order is 2n - 1. The method is L-stable, so it damps the fast modes of a jump in one step, where
Crank-Nicolson would let them ring.

Matrices are held as their diagonals in LAPACK's order: (mode, diagonal, node). Modes are separate
systems that are solved together. Solutions are held as (column, state, mode * node).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack
from scipy.special import roots_jacobi

from .._types import Array
from .polynomials import running_integrals

_MOST_CACHED_BYTES = 2e8


class Tableau(NamedTuple):
    nodes: Array  # c
    weights: Array
    inverse: Array  # of R


@cache
def tableau(stages: int) -> Tableau:
    nodes = np.append((roots_jacobi(stages - 1, 1, 0)[0] + 1) / 2, 1.0)
    butcher = running_integrals(nodes)
    return Tableau(nodes, butcher[-1], np.linalg.inv(butcher))


@cache
def _diagonalised(stages: int, real: bool) -> tuple[Array, Array, Array, Array]:
    """The eigenvalues of R^-1, and the weights of u_0, of h g and of the result in that basis.

    They come in conjugate pairs, so a real problem needs one of each pair, counted twice.
    """
    inverse = tableau(stages).inverse
    poles, vectors = np.linalg.eig(inverse)
    into, keep = np.linalg.inv(vectors), poles.imag >= (0 if real else -np.inf)
    out = vectors[-1] * np.where(real & (poles.imag > 0), 2, 1)
    return poles[keep], (into @ inverse.sum(axis=1))[keep, None], into[keep], out[keep]


class SteadySteps:
    """Steps for a constant A. The stages separate, and steps of one length share their factors."""

    def __init__(self, bands: Array, stages: int) -> None:
        self._columns, self._width = bands.transpose(0, 2, 1), bands.shape[1] // 2
        self._real = bands.dtype.kind == "f"
        self._poles, self._start, self._into, self._out = _diagonalised(stages, self._real)
        self._factors: dict[int, tuple[Array, Array]] = {}

    def _factored(self, h: float) -> tuple[Array, Array]:
        key, width = round(1e10 * math.log(h)), self._width
        if key not in self._factors:
            storage = np.zeros((len(self._poles), *self._columns.shape[:2], 3 * width + 1), complex)
            storage[..., width:] = -h * self._columns
            storage[..., 2 * width] += self._poles[:, None, None]
            if len(self._factors) * storage.nbytes > _MOST_CACHED_BYTES:
                self._factors.clear()
            matrix = storage.reshape(-1, 3 * width + 1).T
            self._factors[key] = lapack.zgbtrf(matrix, width, width, overwrite_ab=True)[:2]
        return self._factors[key]

    def __call__(self, h: float, u: Array, source: Array | None) -> Array:
        """`source` is h g, as (column, state, stage, unknown)."""
        lu, pivots = self._factored(h)
        known = self._start * u[:, :, None]
        if source is not None:
            known += self._into @ source
        flat = known.reshape(-1, len(pivots)).T
        solved = lapack.zgbtrs(lu, self._width, self._width, flat, pivots, overwrite_b=True)[0]
        result = self._out @ solved.T.reshape(known.shape)
        return result.real if self._real else result


def transposed(bands: Array) -> Array:
    """The diagonals of Aᵀ from those of A, on the last two axes."""
    width = bands.shape[-2] // 2
    mirrored = [np.roll(bands[..., -1 - k, :], width - k, axis=-1) for k in range(2 * width + 1)]
    return np.stack(mirrored, axis=-2)


def as_matrix(bands: Array) -> Array:
    """The full matrix with these diagonals, given as (diagonal, node)."""
    width = len(bands) // 2
    size = bands.shape[1]
    return scipy.sparse.dia_array(
        (bands, width - np.arange(len(bands))), shape=(size, size)
    ).toarray()


def varying_step(
    bands: Array, coupling: Array | None, h: float, u: Array, source: Array | None
) -> Array:
    """One step for an A that changes, given at each stage as `bands[stage]`.

    `coupling`, as (stage, to, from, node), adds terms that link the states at each node. Ordering
    the unknowns by node, then stage, then state keeps the whole system banded.
    """
    stages, modes, diagonals, nodes = bands.shape
    inverse, linked = tableau(stages).inverse, 1 if coupling is None else u.shape[1]
    block = stages * linked
    reach = diagonals // 2 * block
    width = max(reach, block - 1)
    storage = np.zeros((modes, nodes, stages, linked, 3 * width + 1), dtype=bands.dtype)
    centre = 2 * width
    across_nodes = slice(centre - reach, centre + reach + 1, block)
    storage[..., across_nodes] = -h * bands.transpose(1, 3, 0, 2)[:, :, :, None]
    for stage in range(stages):
        top = centre - stage * linked
        storage[:, :, stage, :, top : top + block : linked] += inverse[:, stage]
    for state in range(linked) if coupling is not None else ():
        assert coupling is not None
        rows = slice(centre - state, centre - state + linked)
        storage[:, :, :, state, rows] -= h * coupling[:, :, state].transpose(2, 0, 1)

    known = u[:, :, None] * inverse.sum(axis=1)[:, None]
    if source is not None:
        known = known + source
    known = known.reshape(-1, linked, stages, modes * nodes).transpose(0, 3, 2, 1)
    solve = lapack.dgbsv if bands.dtype.kind == "f" else lapack.zgbsv
    matrix, flat = storage.reshape(-1, 3 * width + 1).T, known.reshape(len(known), -1).T
    solved = solve(width, width, matrix, flat, overwrite_ab=True, overwrite_b=True)[2]
    return solved.T.reshape(known.shape)[:, :, -1].transpose(0, 2, 1).reshape(u.shape)
