"""What lapses are paid:

    ∫ density of lapses(τ) × bond(τ) × (1 - charge) max(technical reserve(τ), 0).

The technical reserve at τ is the value today of the later payments, over the value today of 1 paid
on survival to τ. So one valuation at the technical rate, in bins between the nodes, gives them all.
"""

from dataclasses import replace

import numpy as np

from ..._checks import Array
from ...numerics.polynomials import gauss, lagrange
from ...numerics.times import before
from ...rates.vasicek import ConstantRate
from .batch import Batch
from .each import UnbatchableError
from .intervals import binned, grid
from .payments import Piece
from .persistency import Lapsing
from .price_tables import kernel_for

_NODES, _SLICES = 3, 128  # a cell; and of one in which the reserve changes sign
_EARLY = 0.5 ** np.arange(8)  # years: at first, lapses by rate change like the root of time


def _edges(batch: Batch, pieces: list[Piece], rows: Array, end: Array, bins: Array) -> Array:
    """Between them, the reserve and the density are smooth."""
    now, start, person = batch.duration[rows], 0 * end, batch.people[0]
    kernel = kernel_for(batch.rates, batch.priced, end.max())
    reacts = bool(batch.lapses and batch.lapses.by_rate)
    shared = np.append(
        kernel.knots[: len(kernel.knots) * (reacts or kernel.jumps)], _EARLY[: len(_EARLY) * reacts]
    )
    cuts = [
        start[:, None],
        grid(-now, 1.0, start, end),
        shared[shared < end.max()] + start[:, None],
        bins,
    ]
    cuts += [grid(-person.age[rows], 1.0, start, end)] * person.mortality.by_birthdays
    for piece in pieces:
        cuts += [(x[rows] - now)[:, None] for x in (piece.start, piece.end)]
        if piece.frequency and not piece.is_lump and (piece.start[rows] - now < end).any():
            cuts.append(
                grid(piece.start[rows] * piece.is_dated - now, 1 / piece.frequency, start, end)
            )
    edges = np.sort(np.hstack([*cuts, end[:, None]]).clip(0, end[:, None]))
    repeats = np.diff(edges, prepend=-1) < 1e-6
    edges = np.sort(np.where(repeats, end[:, None], edges))
    return edges[:, : (~repeats).sum(axis=1).max() + 1]


def surrender_values(batch: Batch, pieces: list[Piece], rows: Array, bins: Array) -> Array:
    """As (row, bin), for a contract of these `pieces`, premiums being negative."""
    lapses, now = batch.lapses, batch.duration[rows]
    assert lapses is not None and lapses.technical_rate is not None
    lapsing = batch.lapse_end[rows] > 0
    guarantees = (x.certain_from[rows] - now for x in pieces if x.certain_from is not None)
    begun = any((lapsing & before(x, batch.lapse_end[rows])).any() for x in guarantees)
    if (
        begun
        or len(batch.people) > 1
        or any(x.inside or (x.targets and x.frequency) for x in pieces)
    ):
        raise UnbatchableError(
            "lapses are paid a technical reserve that is not of one life's plain payments"
        )
    if not (end := batch.finite(rows, batch.lapse_end[rows])).any():
        return np.zeros((len(rows), bins.shape[1] + 1))
    edges, (nodes, weights) = _edges(batch, pieces, rows, end, bins), gauss(_NODES)
    widths = np.diff(edges)
    ahead = (edges[:, :-1, None] + widths[..., None] * nodes).reshape(len(rows), -1)

    force = lapses.technical_rate
    technical = replace(
        batch,
        rates=ConstantRate(force),
        lapses=None,
        priced=True,
        integral=force * batch.duration,
        short_bins=True,
    )
    later = sum(technical.values(x, rows, ahead) for x in pieces)[:, :0:-1].cumsum(axis=1)[:, ::-1]  # type: ignore[index]
    # Survival cancels: it divides the reserve, and multiplies the density.
    kernel = kernel_for(batch.rates, batch.priced, end.max())
    leaving = Lapsing(lapses, kernel, batch.duration, batch.lapse_end, end.max())
    density = (leaving.force(rows, ahead.T) * leaving.staying(rows, ahead.T)).T
    paid = (later * np.exp(force * ahead) * density * kernel.bond(ahead)).reshape(-1, _NODES)

    means = np.maximum(np.einsum("cn,n->c", paid, weights), 0)
    ends = np.einsum("cn,kn->ck", paid, lagrange(nodes, np.array([0, 0.5, 1])))
    if (mixed := (ends.min(axis=1) < 0) & (ends.max(axis=1) > 0)).any():
        slices = lagrange(nodes, (np.arange(_SLICES) + 0.5) / _SLICES)
        means[mixed] = np.maximum(np.einsum("cn,kn->ck", paid[mixed], slices), 0).mean(axis=1)
    place = np.arange(len(rows)).repeat(widths.shape[1])
    values = (1 - lapses.charge) * means * widths.ravel()
    return binned(bins, place, (edges[:, :-1] + widths / 2).ravel(), values)
