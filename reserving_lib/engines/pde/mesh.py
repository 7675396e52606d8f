"""Continuous piecewise polynomials in the short rate, on Gauss-Lobatto nodes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ..._cells import gauss, lagrange
from ..._checks import Array

_DRIFT_RULES = 30  # an element's Péclet number


class Element(NamedTuple):
    """The reference element [0, 1]."""

    nodes: Array
    weights: Array
    slope: Array  # differentiates nodal values
    convection: Array
    stiffness: Array
    tests: Array  # integrates values at Gauss nodes against each nodal polynomial
    barycentric: Array


@cache
def element(degree: int) -> Element:
    top = legendre.Legendre.basis(degree)
    points = np.concatenate([[-1.0], roots_jacobi(degree - 1, 1, 1)[0], [1.0]])
    nodes, weights = (points + 1) / 2, 1 / (degree * (degree + 1) * top(points) ** 2)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    barycentric = 1 / gaps.prod(axis=1)
    slope = barycentric / barycentric[:, None] / gaps
    slope -= np.diag(slope.sum(axis=1))
    convection = weights[:, None] * slope
    at, sizes = gauss(degree + 3)
    tests = sizes[:, None] * lagrange(nodes, at)
    return Element(nodes, weights, slope, convection, slope.T @ convection, tests, barycentric)


@cache
def _indices(elements: int, degree: int) -> tuple[Array, Array]:
    """Each element's global nodes, and where its matrix lands in band storage."""
    local = np.arange(degree + 1)
    nodes = degree * np.arange(elements)[:, None] + local
    diagonal = degree + local[:, None] - local
    return nodes, (diagonal * (elements * degree + 1) + nodes[:, None, :]).ravel()


class Mesh:
    def __init__(self, edges: Array, degree: int) -> None:
        self.edges, self.degree, self.element = edges, degree, element(degree)
        self.widths = edges[1:] - edges[:-1]
        self._starts, self._sizes = edges[:-1, None], self.widths[:, None]
        self.size = len(self.widths) * degree + 1
        self._index, self._band_index = _indices(len(self.widths), degree)
        self.nodes = np.empty(self.size)
        self.nodes[self._index] = self._starts + self._sizes * self.element.nodes
        self._mass = np.bincount(self._index.ravel(), (self._sizes * self.element.weights).ravel())

    def operator(self, drift: Array, diffusion: Array) -> Array:
        """drift d/dr + diffusion d²/dr², as its 2 * degree + 1 diagonals in LAPACK's order."""
        first = (drift / self._mass)[self._index]
        second = (diffusion / self._mass)[self._index] / self._sizes
        local = first[..., None] * self.element.convection
        local -= second[..., None] * self.element.stiffness
        # Neither end takes a boundary value. Where drift rules, the equation itself holds there;
        # where diffusion does, that would be unstable, so it stops at the end node.
        for end, inward in ((0, 1), (-1, -1)):
            if inward * drift[end] * self.widths[end] > _DRIFT_RULES * diffusion[end]:
                local[end, end] -= inward * second[end, end] * self.element.slope[end]
            else:
                local[end, end] += second[end, end] * self.element.stiffness[end]
        bands = np.bincount(self._band_index, local.ravel(), (2 * self.degree + 1) * self.size)
        return bands.reshape(-1, self.size)

    def sample_rates(self) -> Array:
        return self._starts + self._sizes * gauss(self.degree + 3)[0]

    def load(self, values: Array) -> Array:
        """Nodal values that integrate like `values`, given at `sample_rates` on the last axes."""
        local = values @ self.element.tests * self._sizes
        result = np.zeros((*values.shape[:-2], self.size), dtype=values.dtype)
        result[..., :-1] = local[..., :-1].reshape(*values.shape[:-2], -1)
        result[..., self.degree :: self.degree] += local[..., -1]
        return result / self._mass

    def reader(self, r: Array, order: int) -> tuple[Array, Array]:
        """The nodes and weights, along a new last axis, that give a derivative at `r`."""
        cell = self.edges[1:-1].searchsorted(r)
        width = self._sizes[cell]
        gaps = (r - self.edges[cell])[..., None] / width - self.element.nodes
        weights = self.element.barycentric / (gaps + 1e-100)  # a node itself takes all the weight
        weights /= weights.sum(axis=-1, keepdims=True)
        for _ in range(order):
            weights = weights @ self.element.slope / width
        return self._index[cell], weights
