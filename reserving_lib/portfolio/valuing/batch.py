"""The value of a piece for every policy of a batch, over the time τ ahead of the valuation date:

    weight × ∫ chance of being paid(τ) × share not lapsed(τ) × price(τ) dτ,

or the like sum over dates. Each policy's period is cut into cells at whatever makes that rough.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ...contracts.amounts import evaluate
from ...contracts.terms import Terms
from ...numerics.times import INSIDE, before, periods_begun, same
from ...rates.affine import AffineModel
from ..basis.assumptions import Lapses
from .dates import dates_by_policy
from .each import UnbatchableError, for_rows
from .integrals import dates_in, integrals, sums
from .intervals import Cells, binned, cut, grid
from .lives import Person, chance_of, deaths
from .payments import JUST_AFTER, Piece
from .persistency import Lapsing
from .price_tables import kernel_for
from .prices import Prices

_TOLERANCE = 1e-7  # of the benefit, in each cell, for measures that far exceed the error
_GONE = 1e-11  # survival below which a cell is left out
_SETTLED = 2  # years, after which the share not lapsed is smooth
_MANY_KNOTS = 20
_ENDED = {"dead", "lapsed"}


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays have an entry for each policy. Unless `priced`, values are real-world expectations."""

    people: list[Person]
    duration: Array
    integral: Array  # of the rate since issue; NaN if not given
    size: Array  # of the benefit
    lapse_end: Array  # years ahead
    rates: AffineModel
    lapses: Lapses | None
    priced: bool = True
    short_bins: bool = False  # whether the bins asked for will mostly be under a year long
    last_cut: list[Any] = field(default_factory=list, init=False)

    def finite(self, rows: Array, ahead: Array) -> Array:
        """`ahead`, with the time by which nobody is left for an infinite one."""
        ahead, for_life = ahead.copy(), np.isinf(ahead)
        if for_life.any():
            ahead[for_life] = np.max([x.horizon(rows[for_life]) for x in self.people], axis=0)
        return ahead

    def values(self, piece: Piece, rows: Array, bins: Array) -> Array:
        """As (row, bin). `bins` has a row of rising times ahead for each policy, perhaps empty."""
        runs = (_Run(self, replace(piece, terms=x), rows) for x in _by_threshold(piece.terms))
        return np.sum([run.values(bins) for run in runs], axis=0)


def _by_threshold(terms: Terms) -> list[Terms]:
    """Each threshold on its own, so that a narrow corridor cannot slip between two nodes."""
    cuts: list[Any] = list(dict.fromkeys(x.threshold for x in terms if x.threshold)) or [None]
    return [{x: w for x, w in terms.items() if (x.threshold or cuts[0]) == cut} for cut in cuts]


class _Run:
    """One piece for the policies `rows`. It is paid from `_start` until `_end` years ahead."""

    def __init__(self, batch: Batch, piece: Piece, rows: Array) -> None:
        self._batch, self._piece, self._rows, now = batch, piece, rows, batch.duration
        self._to_the_dead = not piece.targets and bool(_ENDED & set(piece.states))
        self._origin, end = piece.start - now, (piece.end - now)[rows]
        if self._to_the_dead and np.isinf(end).any():
            raise UnbatchableError("an annuity never stops")
        handed_over = (
            np.zeros(len(rows)) if piece.inside is None else (piece.inside.date - now)[rows]
        )
        start = np.maximum(self._origin[rows], handed_over)
        paid = ~(before(handed_over, 0.0) | before(end, start)) & (piece.weight[rows] != 0)
        self._start = np.where(paid, np.maximum(start, 0), 0)
        self._end = batch.finite(rows, np.where(paid, end + JUST_AFTER * piece.is_lump, 0))

        # A guarantee is paid whatever happens after it starts.
        self._people = batch.people if piece.certain_from is None else []
        for person in self._people:
            person.check_covers(rows, self._end - 2 * JUST_AFTER)
        self._delay = 1 / piece.frequency if piece.targets and piece.frequency else 0.0
        years = self._end.max() + self._delay - 2 * JUST_AFTER
        self._kernel = kernel_for(batch.rates, batch.priced, years)
        if before(self._kernel.years, years):
            raise UnbatchableError("it outlives the curve")
        self._prices = Prices(piece, self._kernel, now, batch.integral, rows[paid])
        self._lapsing = self._lapses(rows[paid], self._end[paid])

    def _lapses(self, rows: Array, end: Array) -> Lapsing | None:
        batch, piece, until = self._batch, self._piece, self._batch.lapse_end
        if (
            frozen := piece.certain_from if piece.inside is None else piece.inside.date
        ) is not None:
            until = np.minimum(until, np.maximum(frozen - batch.duration, 0))
        if batch.lapses is None or not until[rows].any():
            return None
        if self._to_the_dead:
            raise UnbatchableError("it pays those who may have lapsed")
        own_rate = piece.inside is not None and piece.inside.own_rate is not None
        if batch.lapses.by_rate and not batch.rates.is_certain:
            late = own_rate and before(until + batch.duration, frozen)[rows].any()
            if self._prices.use_rates or self._delay or late:
                raise UnbatchableError("both its lapses and its payments depend on the rate")
        years = float(np.minimum(until[rows], end).max())
        return Lapsing(batch.lapses, self._kernel, batch.duration, until, years, not own_rate)

    def values(self, bins: Array) -> Array:
        piece, rows, now = self._piece, self._rows, self._batch.duration
        found = (
            self._on_single_dates()
            if piece.is_lump or (piece.is_dated and piece.has_threshold)
            else []
        )
        if not piece.is_lump and before(self._start, self._end).any():
            cells = self._cells(bins)
            found.append(
                (
                    cells.place,
                    self._paid_at(cells, ..., (cells.begin + cells.end) / 2),
                    self._over(cells),
                )
            )
        total, weight = np.zeros((len(rows), bins.shape[1] + 1)), piece.weight[rows]
        for place, ahead, values in found:
            ahead = ahead if piece.inside is None else (piece.inside.date - now)[rows[place]]
            total += binned(bins, place, ahead, values)
        if piece.certain_from is not None:
            ahead = np.maximum(piece.certain_from - now, 0)[rows] * (self._end > 0)
            weight = weight * self._chance(self._batch.people, rows, ahead)
        return total * weight[:, None]

    def _chance(self, people: list[Person], row: Array, ahead: Array) -> Any:
        survival = [np.exp(-person.hazard(row, ahead)) for person in people]
        return chance_of(self._piece.states, survival) if people else 1.0

    def _staying(self, row: Array, ahead: Array, values: Array) -> Array:
        return values if self._lapsing is None else values * self._lapsing.staying(row, ahead)

    def _on_single_dates(self) -> list[tuple[Array, Array, Array]]:
        """Lump sums, and an annuity's payment of today, which then leaves its period."""
        piece, first, found = self._piece, self._start, []
        if not piece.is_lump:
            first = dates_in(first, self._end, self._origin[self._rows], int(piece.frequency))[0]
        paid, today = first < self._end, same(first, 0.0)
        for due, is_today in ((paid & today, True), (paid & ~today & piece.is_lump, False)):
            if len(place := np.flatnonzero(due)):
                row, ahead = self._rows[place], first[place]
                values = self._chance(self._people, row, ahead) * self._prices.exact(
                    row, ahead, is_today
                )
                found.append((place, ahead, self._staying(row, ahead, values)))
        self._start = np.where(paid & today, JUST_AFTER / 2, self._start)
        return found

    def _cells(self, bins: Array) -> Cells:
        """A product's pieces often have the same cells, so the last are kept."""
        lapsing, last = self._lapsing, self._batch.last_cut
        cuts = [*self._cuts(), bins]
        flags = len(self._people), self._to_the_dead, lapsing is None
        given = [np.array(flags), self._rows, self._start, self._end, *cuts]
        if not last or len(given) != len(last[0]) or not all(map(np.array_equal, given, last[0])):
            cells = cut(self._people, self._rows, self._start, self._end, cuts)
            if (
                self._people
                and not self._to_the_dead
                and not (left := cells.alive.max(axis=0) > _GONE).all()
            ):
                cells = Cells(*(x[..., left] for x in cells))
            last[:] = given, lapsing.by_year(cells) if lapsing else cells
        return last[1]

    @property
    def _has_short_cells(self) -> bool:
        yearly = any(x.mortality.by_birthdays for x in self._people) or self._piece.yearly_steps
        often = self._piece.frequency or len(self._kernel.knots) > _MANY_KNOTS
        return bool(yearly or often or self._batch.short_bins)

    def _cuts(self) -> list[Array]:
        piece, rows, kernel, now = self._piece, self._rows, self._kernel, self._batch.duration
        yearly = [-x.age[rows] for x in self._people if x.mortality.by_birthdays]
        yearly += [
            evaluate(for_rows(x, rows, now), 0.0, 0.0, 0.0) - now[rows] for x in piece.yearly_steps
        ]
        yearly += [0 * self._start] * (self._has_short_cells and not yearly)
        cuts = [grid(x, 1.0, self._start, self._end) for x in yearly]
        cuts += [grid(-now[rows], self._delay, self._start, self._end)] if self._delay else []
        if not piece.frequency:  # an amount that is paid on dates is simply read on them
            cuts += [dates_by_policy(x, rows, now, self._end) for x in piece.other_steps]
        cuts += [self._lapsing.cuts(rows)] if self._lapsing else []
        knots = kernel.knots  # within a year, a cubic curve's bond is smooth enough across them
        if self._has_short_cells and not (kernel.jumps or "lapsed" in piece.targets):
            knots = kernel.rough_knots if piece.uses_rates else knots[:0]
        knots = knots[(knots > self._start.min()) & (knots < self._end.max())]
        return [*cuts, np.broadcast_to(knots, (len(rows), len(knots)))]

    def _paid_at(self, cells: Cells, cell: Any, ahead: Array) -> Array:
        if not self._delay:
            return ahead
        now, frequency = self._batch.duration[cells.row[cell]], int(self._piece.frequency)
        return periods_begun(now + cells.end[cell], frequency) / frequency - now

    def _integrand(self, cells: Cells, cell: Any, ahead: Array) -> Array:
        piece, row, begin = self._piece, cells.row[cell], cells.begin[cell]
        values, since = self._prices(row, self._paid_at(cells, cell, ahead)), ahead - begin
        if self._lapsing is not None:
            values = values * np.exp(-cells.lapses[0, cell] - cells.lapses[1, cell] * since)
            values = values * self._lapsing.by_rate(row, ahead) if self._lapsing.shares else values
        if not self._people:
            return np.broadcast_to(values, ahead.shape)
        hazards, forces = zip(*(x.stretch(row, begin, since) for x in self._people), strict=True)
        survival = [x[cell] * np.exp(-h) for x, h in zip(cells.alive, hazards, strict=True)]
        if not piece.targets:
            return values * chance_of(piece.states, survival)
        leaving = sum(
            chance_of((source,), survival) * (forces[k] * ~cells.sudden[k, cell])
            for source, k in deaths(piece.states, piece.targets)
        )
        if "lapsed" in piece.targets and self._lapsing:
            living = tuple(x for x in piece.states if x not in _ENDED)
            leaving = leaving + chance_of(living, survival) * self._lapsing.force(row, ahead)
        return values * leaving

    def _over(self, cells: Cells) -> Array:
        piece = self._piece
        sudden = cells.sudden.any(axis=0)
        integrand = partial(self._integrand, cells)
        spreading = self._prices.use_average and piece.inside is None
        smooth: Any = ~sudden & (self._has_short_cells and piece.is_smooth and not spreading)
        if piece.has_threshold:
            smooth &= self._kernel.calm_years[cells.begin.astype(int)]
        if self._lapsing and self._lapsing.shares:
            smooth &= (cells.begin > _SETTLED) & (not self._batch.rates.is_certain)
        tolerance = self._tolerance()[cells.row]
        if piece.is_dated:
            first, count = dates_in(
                cells.begin, cells.end, self._origin[cells.row], int(piece.frequency)
            )
            first = np.where(same(first, cells.begin), cells.begin, first)
            return sums(integrand, first, count, int(piece.frequency), smooth, tolerance)
        values = integrals(integrand, cells.begin, cells.end, smooth, tolerance)
        if piece.targets and len(cell := np.flatnonzero(sudden)):
            values[cell] += self._sudden_deaths(cells, cell)
        return values

    def _tolerance(self) -> Array:
        """Per unit of weight. The money is in that or, as in Annuity(benefit), in the amount."""
        piece, size = self._piece, self._batch.size
        in_amount = any(x.factors for x in piece.terms) or max(map(abs, piece.terms.values())) > 10
        share = np.maximum(size / np.maximum(np.abs(piece.weight), 1e-300), 1e-3)
        return _TOLERANCE * np.minimum(share, np.maximum(size * in_amount, 1))

    def _sudden_deaths(self, cells: Cells, cell: Array) -> Array:
        """Where q is 1, all die as the cell begins. If two do, either is as likely to be first."""
        row, ahead, dies = cells.row[cell], cells.begin[cell] + INSIDE, cells.sudden[:, cell]
        total = np.zeros(len(cell))
        for source, k in deaths(self._piece.states, self._piece.targets):
            others = dies * (np.arange(len(dies)) != k)[:, None]
            total += dies[k] * chance_of((source,), list(cells.alive[:, cell] * (1 - others / 2)))
        return self._staying(
            row, ahead, total * self._prices(row, self._paid_at(cells, cell, ahead))
        )
