"""Spectral elements: continuous piecewise polynomials, held as values at Gauss-Lobatto nodes.

With phi_i the polynomial that is 1 at node i and 0 at the others, and its integral m_i the node's
*mass*, the operator L = drift d/dr + diffusion d²/dr² becomes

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

_SAMPLES_BEYOND_DEGREE = 3  # An element's loads are then exact.


class ReferenceElement(NamedTuple):
    """The element [0, 1]. Its *samples* are the Gauss points at which functions are read."""

    nodes: Array
    weights: Array  # The masses.
    slope: Array  # Differentiates nodal values.
    convection: Array  # ∫ phi_i phi_j'
    stiffness: Array  # ∫ phi_i' phi_j'
    samples_to_load: Array  # (sample, node); it gives ∫ phi_i f.
    nodes_to_samples: Array  # (node, sample)
    barycentric: Array  # The weights of the barycentric formula of interpolation.
    running: Array  # Integrates nodal values from 0 to each node.


@cache
def element(degree: int) -> ReferenceElement:
    inner_roots, _ = roots_jacobi(degree - 1, 1, 1)
    roots = np.concatenate([[-1.0], inner_roots, [1.0]])
    nodes = (roots + 1) / 2
    top_polynomial = legendre.Legendre.basis(degree)
    weights = 1 / (degree * (degree + 1) * top_polynomial(roots) ** 2)

    gaps = nodes[:, None] - nodes + np.eye(degree + 1)  # The diagonal is 1, to leave it out.
    barycentric = 1 / gaps.prod(axis=1)
    slope = barycentric / barycentric[:, None] / gaps
    slope -= np.diag(slope.sum(axis=1))  # A constant has no slope, which fixes the diagonal.
    convection = weights[:, None] * slope

    samples = gauss(degree + _SAMPLES_BEYOND_DEGREE)
    at_samples = lagrange(nodes, samples.nodes)  # (sample, node)
    return ReferenceElement(
        nodes=nodes,
        weights=weights,
        slope=slope,
        convection=convection,
        stiffness=slope.T @ convection,
        samples_to_load=samples.weights[:, None] * at_samples,
        nodes_to_samples=at_samples.T,
        barycentric=barycentric,
        running=running_integrals(nodes),
    )


@cache
def _slicing(samples: int) -> tuple[Array, Array]:
    """Two maps from values at the samples.

    The first, as (sample, cut), gives the values at the ends of the slices. The second, as (slice,
    sample, sample), gives the best polynomial for the function on one slice and 0 elsewhere.
    """
    nodes, weights = gauss(samples)
    # A kink is located among this many even slices of its element. The error of a straight line
    # across one of them enters the load squared. A pair of kinks closer than that can be missed.
    slices = 64
    cuts = np.linspace(0, 1, slices + 1)
    points = gauss_points(cuts, samples)  # (slice, point)
    basis = legendre_values(points, samples) @ to_series(samples).T
    overlaps = np.einsum("n,pni,pnj->pij", weights / slices, basis, basis)
    return lagrange(nodes, cuts).T, overlaps / weights


@cache
def _numbering(elements: int, degree: int) -> tuple[Array, Array]:
    """Each element's nodes in the whole mesh, and where its matrix lands in the flattened bands."""
    local = np.arange(degree + 1)
    nodes = degree * np.arange(elements)[:, None] + local  # (element, local node)
    diagonal = degree + local[:, None] - local  # (local row, local column)
    size = elements * degree + 1
    in_bands = diagonal * size + nodes[:, None, :]
    return nodes, in_bands.ravel()


class Mesh:
    """Elements of one `degree` between the rising `edges`.

    Attributes
    ----------
    size : the number of nodes.
    samples : the number of points in an element at which a function is read.
    """

    def __init__(self, edges: Array, degree: int) -> None:
        self.edges = edges
        self.degree = degree
        self.samples = degree + _SAMPLES_BEYOND_DEGREE
        elements = len(edges) - 1
        self.size = elements * degree + 1

        self._element = element(degree)
        self._starts = edges[:-1, None]  # (element, 1)
        self._widths = edges[1:, None] - self._starts
        self._nodes_of_elements, self._in_bands = _numbering(elements, degree)
        self.nodes = np.empty(self.size)
        self.nodes[self._nodes_of_elements] = self._starts + self._widths * self._element.nodes
        local_masses = self._widths * self._element.weights
        self._masses = np.bincount(self._nodes_of_elements.ravel(), local_masses.ravel())

    def operator(self, drift: Array, diffusion: Array) -> Array:
        """drift d/dr + diffusion d²/dr², as its 2 * degree + 1 diagonals in LAPACK's order."""
        reference = self._element
        first_order = (drift / self._masses)[self._nodes_of_elements]  # (element, local node)
        second_order = (diffusion / self._masses)[self._nodes_of_elements] / self._widths
        local = first_order[..., None] * reference.convection  # (element, row, column)
        local -= second_order[..., None] * reference.stiffness

        # The Péclet number, drift * width / diffusion, above which drift rules an end element.
        # Diffusion limits the nodes' spacing, width / degree², so the two balance at a few tens.
        drift_rules = 30
        # Neither end takes a boundary value. Where drift rules, the equation itself holds there.
        # Where diffusion does, that would be unstable, so diffusion stops at the end node.
        for end, inward in ((0, 1), (-1, -1)):
            inward_drift = inward * drift[end]
            if inward_drift * self._widths[end, 0] > drift_rules * diffusion[end]:
                local[end, end] -= inward * second_order[end, end] * reference.slope[end]
            else:
                local[end, end] += second_order[end, end] * reference.stiffness[end]

        diagonals = 2 * self.degree + 1
        bands = np.bincount(self._in_bands, local.ravel(), minlength=diagonals * self.size)
        return bands.reshape(diagonals, self.size)

    def sample_points(self) -> Array:
        """Where a function is needed for its load, as (element, sample)."""
        return gauss_points(self.edges, self.samples)

    def load(self, values: Array) -> Array:
        """Nodal values that integrate like `values`, whose last axes are (element, sample)."""
        local = values @ self._element.samples_to_load * self._widths  # (..., element, local node)
        other_axes = values.shape[:-2]
        result = np.zeros((*other_axes, self.size), dtype=values.dtype)
        result[..., :-1] = local[..., :-1].reshape(*other_axes, -1)
        # An element's last node is the first of the next one.
        result[..., self.degree :: self.degree] += local[..., -1]
        return result / self._masses

    def sampled(self, nodal: Array) -> Array:
        """The polynomials with these nodal values, at `sample_points`."""
        return nodal[self._nodes_of_elements] @ self._element.nodes_to_samples

    def load_positive_part(self, values: Array) -> Array:
        """The load of max(f, 0), for the polynomials f with `values` at `sample_points`.

        An element in which f changes sign is cut into slices, and those on which f is mostly
        positive are integrated exactly. Around each root, a thin triangle is then left to add.
        """
        to_cuts, to_slices = _slicing(self.samples)
        at_cuts = values @ to_cuts  # (element, cut)
        lowest = at_cuts.min(axis=1)
        highest = at_cuts.max(axis=1)
        positive_part = np.where(lowest[:, None] >= 0, values, 0.0)
        for index in np.flatnonzero(lowest * highest < 0).tolist():
            left = at_cuts[index, :-1]
            right = at_cuts[index, 1:]
            by_slice = values[index] @ to_slices  # (slice, sample)
            positive_part[index] = by_slice[left + right > 0].sum(axis=0)
            for crossing in np.flatnonzero(left * right < 0).tolist():
                small, large = sorted((abs(left[crossing]), abs(right[crossing])))
                triangle = small**2 / (2 * (small + large))
                positive_part[index] += triangle * to_slices[crossing].sum(axis=0)
        return self.load(positive_part)

    def weight_above(self, weights: Array, r: Array) -> Array:
        """The part of each row of `weights` that lies above each rate in that row of `r`.

        Weights that integrate nodal values are a density times the nodes' masses, and that density
        is a polynomial on each element.
        """
        density = (weights / self._masses)[:, self._nodes_of_elements]  # (row, element, node)
        from_the_left = density @ self._element.running.T * self._widths
        by_element = from_the_left[:, :, -1]
        from_here_on = by_element[:, ::-1].cumsum(axis=1)[:, ::-1]
        above_nodes = np.empty(weights.shape)
        above_nodes[:, self._nodes_of_elements] = from_here_on[..., None] - from_the_left

        within_mesh = r.clip(self.edges[0], self.edges[-1])
        nodes, shares = self.reader(within_mesh, order=0)  # (row, rate, local node)
        rows = np.arange(len(r))[:, None, None]
        return np.vecdot(shares, above_nodes[rows, nodes])

    def reader(self, r: Array, order: int) -> tuple[Array, Array]:
        """The nodes and weights, along a new last axis, that give a derivative at `r`."""
        index = self.edges[1:-1].searchsorted(r)
        width = self._widths[index]
        share = (r - self.edges[index])[..., None] / width
        gaps = share - self._element.nodes
        on_a_node = 1e-100  # Added to a distance of 0, this gives that node all the weight.
        weights = self._element.barycentric / (gaps + on_a_node)
        weights /= weights.sum(axis=-1, keepdims=True)
        for _ in range(order):
            weights = weights @ self._element.slope / width
        return self._nodes_of_elements[index], weights
