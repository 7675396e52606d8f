"""Spectral elements: continuous piecewise polynomials, held as values at Gauss-Lobatto nodes.

With phi_i the polynomial that is 1 at node i and 0 at the others, and m_i its integral, the
operator L = drift d/dr + diffusion d²/dr² becomes

    (L u)_i = drift_i ∫ phi_i u' / m_i - diffusion_i ∫ phi_i' u' / m_i,

and a function f becomes the *load* ∫ phi_i f / m_i. A load integrates like f against anything
smooth, even if f jumps, which is why a digital payoff costs no order of accuracy.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from .._types import Array
from .polynomials import (
    gauss,
    gauss_points,
    lagrange,
    legendre_values,
    running_integrals,
    to_series,
)

# The Péclet number, drift * width / diffusion, above which drift rules an end element. Diffusion
# limits the nodes' spacing, width / degree², so the two balance at a few tens.
_DRIFT_RULES = 30

# A kink is located between this many even points of its element. The error of a straight line
# between two of them enters the load squared. A pair of kinks closer than that can be missed.
_KINK_PROBES = 64


class ReferenceElement(NamedTuple):
    """The reference element [0, 1]."""

    nodes: Array
    weights: Array
    slope: Array  # differentiates nodal values
    convection: Array
    stiffness: Array
    tests: Array  # integrates values at Gauss nodes against each nodal polynomial
    barycentric: Array
    to_gauss: Array  # right-multiplies nodal values into values at Gauss nodes
    running: Array  # integrates nodal values from 0 to each node


@cache
def element(degree: int) -> ReferenceElement:
    top = legendre.Legendre.basis(degree)
    points = np.concatenate([[-1.0], roots_jacobi(degree - 1, 1, 1)[0], [1.0]])
    nodes, weights = (points + 1) / 2, 1 / (degree * (degree + 1) * top(points) ** 2)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    barycentric = 1 / gaps.prod(axis=1)
    slope = barycentric / barycentric[:, None] / gaps
    slope -= np.diag(slope.sum(axis=1))
    convection = weights[:, None] * slope
    at, sizes = gauss(degree + 3)
    at_gauss, stiffness = lagrange(nodes, at), slope.T @ convection
    tests = sizes[:, None] * at_gauss
    running = running_integrals(nodes)
    return ReferenceElement(
        nodes, weights, slope, convection, stiffness, tests, barycentric, at_gauss.T, running
    )


@cache
def _kink_tables(count: int) -> tuple[Array, Array]:
    """Maps from values at Gauss nodes: to the probes, and to the projection of each slice."""
    nodes, weights = gauss(count)
    probes = np.linspace(0, 1, _KINK_PROBES + 1)
    basis = legendre_values(gauss_points(probes, count), count) @ to_series(count).T
    slices = np.einsum("n,pni,pnj->pij", weights / _KINK_PROBES, basis, basis) / weights
    return lagrange(nodes, probes).T, slices


@cache
def _indices(elements: int, degree: int) -> tuple[Array, Array]:
    """Each element's global nodes, and where its matrix lands in band storage."""
    local = np.arange(degree + 1)
    nodes = degree * np.arange(elements)[:, None] + local
    diagonal = degree + local[:, None] - local
    return nodes, (diagonal * (elements * degree + 1) + nodes[:, None, :]).ravel()


class Mesh:
    """Elements of one `degree` between the rising `edges`."""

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

    def sample_points(self) -> Array:
        """Where a function is needed for its load, as (element, point)."""
        return self._starts + self._sizes * gauss(self.degree + 3)[0]

    def load(self, values: Array) -> Array:
        """Nodal values that integrate like `values`, given at `sample_points` on the last axes."""
        local = values @ self.element.tests * self._sizes
        result = np.zeros((*values.shape[:-2], self.size), dtype=values.dtype)
        result[..., :-1] = local[..., :-1].reshape(*values.shape[:-2], -1)
        result[..., self.degree :: self.degree] += local[..., -1]
        return result / self._mass

    def sampled(self, nodal: Array) -> Array:
        """The polynomials with these nodal values, at `sample_points`."""
        return nodal[self._index] @ self.element.to_gauss

    def load_positive_part(self, values: Array) -> Array:
        """The load of max(f, 0), for the polynomials f with `values` at `sample_points`.

        An element in which f changes sign is cut into slices, and those on which f is mostly
        positive are integrated exactly. Around each root, a thin triangle is then left to add.
        """
        to_probes, slices = _kink_tables(self.degree + 3)
        probed = values @ to_probes
        lowest, highest = probed.min(axis=1), probed.max(axis=1)
        projected = values * (lowest >= 0)[:, None]
        for cell in np.flatnonzero(lowest * highest < 0).tolist():
            left, right = probed[cell, :-1], probed[cell, 1:]
            projected[cell] = (left + right > 0) @ (values[cell] @ slices)
            for k in np.flatnonzero(left * right < 0).tolist():
                small, large = sorted((abs(left[k]), abs(right[k])))
                projected[cell] += small**2 / (2 * (small + large)) * slices[k].sum(axis=0)
        return self.load(projected)

    def weight_above(self, weights: Array, r: Array) -> Array:
        """The part of each row of `weights` that lies above each rate in that row of `r`.

        Weights that integrate nodal values are a density times the nodes' masses, and that density
        is a polynomial on each element.
        """
        density = (weights / self._mass)[:, self._index]  # (row, element, node)
        from_the_left = density @ self.element.running.T * self._sizes
        from_here_on = from_the_left[:, ::-1, -1].cumsum(axis=1)[:, ::-1]
        above = np.empty(weights.shape)
        above[:, self._index] = from_here_on[..., None] - from_the_left
        nodes, shares = self.reader(r.clip(self.edges[0], self.edges[-1]), order=0)
        return np.vecdot(shares, above[np.arange(len(r))[:, None, None], nodes])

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
