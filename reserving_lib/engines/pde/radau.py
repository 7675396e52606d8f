"""Radau IIA steps for u' = A u + g with banded A: L-stable, of order 2 * stages - 1."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack
from scipy.special import roots_jacobi

from ..._cells import gauss, lagrange
from ..._checks import Array


class Tableau(NamedTuple):
    nodes: Array
    weights: Array
    inverse: Array  # of the Butcher matrix
    poles: Array  # its eigenvalues
    into: Array  # from stage values to its eigenvectors
    out: Array  # from those to the last stage


@cache
def tableau(stages: int) -> Tableau:
    nodes = np.append((roots_jacobi(stages - 1, 1, 0)[0] + 1) / 2, 1.0)
    at, sizes = gauss(stages)
    butcher = nodes[:, None] * np.einsum("k,ikj->ij", sizes, lagrange(nodes, np.outer(nodes, at)))
    inverse = np.linalg.inv(butcher)
    poles, vectors = np.linalg.eig(inverse)
    return Tableau(nodes, butcher[-1], inverse, poles, np.linalg.inv(vectors), vectors[-1])


@cache
def _decoupled(stages: int, real: bool) -> tuple[Array, Array, Array, Array]:
    """Poles, and weights for the start, the sources and the result. Real problems need half."""
    rule = tableau(stages)
    keep = rule.poles.imag >= 0 if real else np.full(stages, True)
    out = rule.out * np.where(real & (rule.poles.imag > 0), 2, 1)
    start = rule.into @ rule.inverse.sum(axis=1)
    return rule.poles[keep], start[keep, None], rule.into[keep], out[keep]


class Operator(Protocol):
    autonomous: bool

    def bands(self, t: float, discount: float) -> Array:
        """A at time `t`, as (mode, diagonal, node)."""


Step = Callable[[float, float, Array, Array | None], Array]
"""Carries u, as (state, unknown), back from t + dt to t, given g as (state, stage, unknown)."""

_MOST_CACHED_BYTES = 2e8


def stepper(operator: Operator, stages: int, discount: float) -> Step:
    return (_constant if operator.autonomous else _varying)(operator, stages, discount)


def _constant(operator: Operator, stages: int, discount: float) -> Step:
    """The stages separate, and one factorisation serves every step of the same length."""
    bands = operator.bands(0.0, discount)
    modes, diagonals, nodes = bands.shape
    width, real = diagonals // 2, bands.dtype.kind == "f"
    poles, start, into, out = _decoupled(stages, real)
    columns = bands.transpose(0, 2, 1)
    factored: dict[int, tuple[Array, Array]] = {}

    def factor(dt: float) -> tuple[Array, Array]:
        storage = np.zeros((len(poles), modes, nodes, 3 * width + 1), dtype=complex)
        storage[..., width:] = -dt * columns
        storage[..., 2 * width] += poles[:, None, None]
        if len(factored) * storage.nbytes > _MOST_CACHED_BYTES:
            factored.clear()
        matrix = storage.reshape(-1, 3 * width + 1).T
        return lapack.zgbtrf(matrix, width, width, overwrite_ab=True)[:2]

    def step(t: float, dt: float, u: Array, source: Array | None) -> Array:
        if (key := round(1e10 * math.log(dt))) not in factored:
            factored[key] = factor(dt)
        lu, pivots = factored[key]
        known = start * u.astype(complex, copy=False)[:, None]
        if source is not None:
            known += into @ source
        flat = known.reshape(len(u), -1).T
        solved = lapack.zgbtrs(lu, width, width, flat, pivots, overwrite_b=True)[0]
        solved = solved.T.reshape(known.shape)
        result = out.dot(solved[0])[None] if len(u) == 1 else out @ solved  # dot starts up faster
        return result.real if real else result

    return step


def _varying(operator: Operator, stages: int, discount: float) -> Step:
    """The stages stay coupled; interleaving them by node keeps the system banded."""
    rule = tableau(stages)
    start = rule.inverse.sum(axis=1)
    # The last stage is just inside the step, in case a coefficient jumps at its end.
    remaining = np.maximum(1 - rule.nodes, 1e-9)

    def step(t: float, dt: float, u: Array, source: Array | None) -> Array:
        bands = np.array([operator.bands(t + dt * x, discount) for x in remaining])
        _, modes, diagonals, nodes = bands.shape
        reach = diagonals // 2 * stages
        width = max(reach, stages - 1)
        storage = np.zeros((modes, nodes, stages, 3 * width + 1), dtype=bands.dtype)
        storage[..., 2 * width - reach : 2 * width + reach + 1 : stages] = -dt * bands.transpose(
            1, 3, 0, 2
        )
        for stage in range(stages):
            top = 2 * width - stage
            storage[:, :, stage, top : top + stages] += rule.inverse[:, stage]
        known = u[..., None] * start
        if source is not None:
            known = known + source.transpose(0, 2, 1)
        solve = lapack.dgbsv if bands.dtype.kind == "f" else lapack.zgbsv
        matrix, flat = storage.reshape(-1, 3 * width + 1).T, known.reshape(len(u), -1).T
        solved = solve(width, width, matrix, flat, overwrite_ab=True, overwrite_b=True)[2]
        return solved.T[:, stages - 1 :: stages]

    return step
