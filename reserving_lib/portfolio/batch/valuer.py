"""The value of a piece for every policy of a batch, over the time τ ahead of the valuation date:

    weight × ∫ chance of being paid(τ) × share not lapsed(τ) × price(τ) dτ,

or the like sum over dates. Each policy's period is cut into cells at whatever makes that rough.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...contracts.amounts import Amount, evaluate
from ...contracts.terms import Terms
from ...engines.formula.laws import GaussianLaw, is_gaussian, law_of, price
from ...lives.intensity import CERTAIN
from ...numerics.times import INSIDE, before, periods_begun, same
from ...rates.affine import AffineModel
from ...rates.vasicek import ConstantRate
from ..assumptions import Lapses
from .each import UnbatchableError, for_rows
from .integrals import dates_in, integrals, sums
from .kernels import kernel_for
from .lives import LONGEST, Person, chance_of, deaths
from .pieces import JUST_AFTER, Piece, uses_rates
from .reacting import shares_for

_TOLERANCE = 1e-7  # of the benefit, in each cell, for measures that far exceed the error
_GONE = 1e-14
_SETTLED = 2  # years, after which the share not lapsed is smooth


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

    def horizon(self, row: Array) -> Array:
        return np.max([x.horizon(row) for x in self.people], axis=0)

    def values(self, piece: Piece, rows: Array, edges: Array | None = None) -> Array:
        """As (row, bin). `edges` parts the time ahead into bins: rising, one row for each policy."""
        edges = np.zeros((len(rows), 0)) if edges is None else edges
        return sum(
            _Run(self, replace(piece, terms=x), rows).binned(edges)
            for x in _by_threshold(piece.terms)
        )  # type: ignore[return-value]


def _by_threshold(terms: Terms) -> list[Terms]:
    """Each threshold on its own, so that a narrow corridor cannot slip between two nodes."""
    cuts = list(dict.fromkeys(x.threshold for x in terms if x.threshold)) or [None]
    return [{x: w for x, w in terms.items() if (x.threshold or cuts[0]) == cut} for cut in cuts]


class Cells(NamedTuple):
    place: Array  # of the policy, among those valued
    row: Array  # and in the batch
    begin: Array
    end: Array
    alive: list[Array]  # each person's survival to `begin`
    certain: list[Array]  # whether each dies at once


def grid(origin: Array, step: float, start: Array, end: Array) -> Array:
    """The times origin + k step from `start` on, as many for each policy as any needs until `end`."""
    first = origin + np.ceil((start - origin) / step) * step
    return first[:, None] + step * np.arange(np.ceil((end - start).max(initial=0) / step))


def bin_of(edges: Array, place: Array, ahead: Array) -> Array:
    apart = (LONGEST + 56) * np.arange(len(edges))
    found = (edges + apart[:, None]).ravel().searchsorted(ahead + apart[place] + INSIDE)
    return found - place * edges.shape[1]


class _Run:
    def __init__(self, batch: Batch, piece: Piece, rows: Array) -> None:
        self.batch, self.piece, self.rows, now = batch, piece, rows, batch.duration
        self.origin, self.lapse_end = piece.start - now, batch.lapse_end
        earliest = np.zeros(len(now)) if piece.inside is None else piece.inside.date - now
        self.start = np.maximum(self.origin, earliest)[rows]
        self.end = (piece.end - now + JUST_AFTER * piece.is_lump)[rows]
        if (for_life := np.isinf(self.end)).any():
            if {"dead", "lapsed"} & set(piece.states) and not piece.targets:
                raise UnbatchableError("an annuity never stops")
            self.end[for_life] = batch.horizon(rows[for_life])
        over = (
            before(earliest[rows], 0.0)
            | (piece.weight[rows] == 0)
            | before((piece.end - now)[rows], self.start)
        )
        self.start = np.maximum(self.start, 0)
        self.end = np.where(over, self.start, np.maximum(self.end, self.start))
        self.start, self.end = (
            np.where(self.end > self.start, x, 0) for x in (self.start, self.end)
        )
        if (stops := piece.certain_from if piece.inside is None else piece.inside.date) is not None:
            self.lapse_end = np.minimum(self.lapse_end, np.maximum(stops - now, 0))
        self._prepare(
            float(self.end.max()) + bool(piece.targets and piece.frequency) / (piece.frequency or 1)
        )

    def _prepare(self, years: float) -> None:
        batch, piece, lapses = self.batch, self.piece, self.batch.lapses
        self.kernel, self.shares = kernel_for(batch.rates, batch.priced, years), None
        if before(self.kernel.years, years - JUST_AFTER * 2):
            raise UnbatchableError("it outlives the curve")
        for person in batch.people if piece.certain_from is None else ():
            person.check_covers(self.rows, self.end - 2 * JUST_AFTER)
        terms = [*piece.terms, *([piece.inside.outer] if piece.inside else [])]
        self.by_average = any(
            x.average_power or (x.threshold and x.threshold.average_weight) for x in terms
        )
        if (
            self.by_average
            or (piece.inside and not (batch.priced and not any(map(uses_rates, terms))))
        ) and not is_gaussian(batch.rates):
            raise UnbatchableError(
                "under CIR, an average rate or a reserve that is paid out needs the PDE"
            )
        if (
            self.by_average
            and (np.isnan(batch.integral) & (batch.duration > 0))[self.rows][self.end > 0].any()
        ):
            raise UnbatchableError("it needs rate_integral")
        self.lapsing = lapses is not None and bool((self.lapse_end[self.rows] * self.end).any())
        if self.lapsing and not piece.targets and {"dead", "lapsed"} & set(piece.states):
            raise UnbatchableError("it pays those who may have lapsed")
        if self.lapsing and lapses and lapses.by_rate:
            if (
                not batch.rates.is_certain
                and any(map(uses_rates, terms))
                or (piece.targets and piece.frequency and not batch.rates.is_certain)
            ):
                raise UnbatchableError("lapses follow the rate, and so does a payment or its delay")
            self.shares = shares_for(
                batch.rates,
                lapses,
                batch.priced,
                float(np.minimum(self.lapse_end[self.rows], self.end).max()),
            )

    def binned(self, edges: Array) -> Array:
        piece, rows = self.piece, self.rows
        result = np.zeros((len(rows), edges.shape[1] + 1))

        def add(place: Array, ahead: Array, values: Array) -> None:
            if piece.inside is not None:
                ahead = (piece.inside.date - self.batch.duration)[rows[place]]
            index = place * result.shape[1] + (bin_of(edges, place, ahead) if edges.size else 0)
            result[...] += np.bincount(index, values, result.size).reshape(result.shape)

        if piece.is_dated and (piece.is_lump or piece.has_threshold):
            # A payment due today needs the rate itself, and not its law.
            first = (
                self.start
                if piece.is_lump
                else dates_in(self.start, self.end, self.origin[rows], int(piece.frequency))[0]
            )
            paid, today = first < self.end, same(first, 0.0)
            for place, now in (
                (np.flatnonzero(paid & today), True),
                (np.flatnonzero(paid & ~today & piece.is_lump), False),
            ):
                if len(place):
                    add(place, first[place], self._on_date(rows[place], first[place], now))
            self.start = np.where(paid & today, JUST_AFTER / 2, self.start)
        if not piece.is_lump and (self.end > self.start).any():
            cells = self._cells(edges)
            add(
                cells.place,
                self._paid_at(cells, slice(None), (cells.begin + cells.end) / 2),
                self._over(cells),
            )
        weight = piece.weight[rows]
        if piece.certain_from is not None:
            ahead = np.maximum(piece.certain_from - self.batch.duration, 0)[rows] * (self.end > 0)
            weight = weight * chance_of(piece.states, self._survival(rows, ahead))
        return result * weight[:, None]

    def _survival(self, row: Array, ahead: Array) -> list[Array]:
        return [np.exp(-person.hazard(row, ahead)) for person in self.batch.people]

    def _on_date(self, row: Array, ahead: Array, today: bool) -> Array:
        piece = self.piece
        chance = (
            1
            if piece.certain_from is not None
            else chance_of(piece.states, self._survival(row, ahead))
        )
        if piece.inside is not None:
            return chance * self._not_lapsed(row, ahead) * self._price(row, ahead)
        law = self._exact(
            row, ahead, ConstantRate(self.batch.rates.r0) if today else self.batch.rates
        )
        return (
            chance * self._not_lapsed(row, ahead) * price(law, piece.terms, self._known(row, ahead))
        )

    def _cuts(self) -> list[Array]:
        batch, piece, rows, start, end = self.batch, self.piece, self.rows, self.start, self.end
        issue, lapses, cuts = -batch.duration[rows], batch.lapses, []
        yearly = [
            -x.age[rows]
            for x in batch.people
            if x.mortality.by_birthdays and piece.certain_from is None
        ]
        yearly += [
            issue + evaluate(for_rows(x, rows, batch.duration), 0.0, 0.0, 0.0)
            for x in piece.yearly_steps
        ]
        if piece.targets and piece.frequency:
            cuts.append(grid(issue, 1 / piece.frequency, start, end))
        if self.lapsing and lapses:
            steps = issue[:, None] + np.arange(1, len(lapses.forces))
            cuts += [np.minimum(steps, self.lapse_end[rows, None]), self.lapse_end[rows, None]]
        knots = self.kernel.knots[self.kernel.knots < end.max()]
        # Within a year, a cubic curve's bond is smooth enough across its knots. A rate is not.
        self.stepped = bool(yearly or piece.frequency or len(self.kernel.knots) > 20)
        if self.kernel.jumps or piece.uses_rates or "lapsed" in piece.targets or not self.stepped:
            cuts.append(np.broadcast_to(knots, (len(rows), len(knots))))
        if self.stepped and not yearly:
            yearly = [0 * issue]
        return cuts + [grid(x, 1.0, start, end) for x in yearly]

    def _cells(self, bins: Array) -> Cells:
        rows, start, end = self.rows, self.start[:, None], self.end[:, None]
        cuts = [x for x in (*self._cuts(), bins) if x.size]
        edges = np.hstack([start, *cuts, end]).clip(start, end)
        if len(cuts) > 1:
            edges.sort()
        widths = edges[:, 1:] - edges[:, :-1]
        place, k = np.nonzero(before(0.0, widths))
        row, begin, width = rows[place], edges[place, k], widths[place, k]
        alive, certain = [], []
        for person in self.batch.people if self.piece.certain_from is None else ():
            hazards = np.zeros(edges.shape)
            hazards[:, 0] = person.hazard(rows, self.start)
            hazards[place, k + 1] = hazard = person.stretch(row, begin, width)[0]
            alive.append(np.exp(-hazards.cumsum(axis=1)[place, k]))
            certain.append(at_once := hazard > 1)
            at_once[at_once] = person.stretch(row[at_once], begin[at_once], 0.0)[1] > CERTAIN / 1e3
        cells = Cells(place, row, begin, begin + width, alive, certain)
        if (
            alive
            and ("dead" not in self.piece.states or self.piece.targets)
            and not (kept := sum(alive) > _GONE).all()
        ):
            return Cells(
                *(x[kept] for x in cells[:4]), *([x[kept] for x in each] for each in cells[4:])
            )  # type: ignore[call-arg,arg-type]
        return cells

    def _over(self, cells: Cells) -> Array:
        batch, piece = self.batch, self.piece
        moves, sudden = (
            deaths(piece.states, piece.targets),
            sum(cells.certain, np.zeros(len(cells.row), bool)),
        )
        living = tuple(x for x in piece.states if x not in ("dead", "lapsed"))

        def integrand(cell: Array, ahead: Array) -> Array:
            row, begin = cells.row[cell], cells.begin[cell]
            values = self._price(row, self._paid_at(cells, cell, ahead)) * self._not_lapsed(
                row, ahead
            )
            if piece.certain_from is not None:
                return values + 0 * ahead
            hazards, forces = zip(
                *(x.stretch(row, begin, ahead - begin) for x in batch.people), strict=True
            )
            survival = [x[cell] * np.exp(-h) for x, h in zip(cells.alive, hazards, strict=True)]
            if not piece.targets:
                return values * chance_of(piece.states, survival)
            leaving = sum(
                chance_of((x,), survival) * (forces[k] * ~cells.certain[k][cell]) for x, k in moves
            )
            if "lapsed" in piece.targets and self.lapsing:
                leaving = leaving + chance_of(living, survival) * self.lapse_force(row, ahead)
            return values * leaving

        smooth = ~sudden & (
            self.stepped and piece.is_smooth and not (self.by_average and piece.inside is None)
        )
        if piece.has_threshold:
            smooth &= self.kernel.calm_years[cells.begin.astype(int)]
        if self.shares is not None:
            smooth &= (cells.begin > _SETTLED) & (not batch.rates.is_certain)
        tolerance = _TOLERANCE * np.clip(
            batch.size / np.maximum(np.abs(piece.weight), 1e-300), 1e-3, None
        )
        tolerance = np.minimum(tolerance, _TOLERANCE * self._amount_size())[cells.row]
        if piece.is_dated:
            first, count = dates_in(
                cells.begin, cells.end, self.origin[cells.row], int(piece.frequency)
            )
            first = np.where(same(first, cells.begin), cells.begin, first)
            return sums(integrand, first, count, int(piece.frequency), smooth, tolerance)
        values = integrals(
            integrand, cells.begin, cells.end, smooth, tolerance, 9 if self.stepped else 17
        )
        if moves and len(cell := np.flatnonzero(sudden)):
            values[cell] += self._sudden_deaths(cells, cell, moves)
        return values

    def _amount_size(self) -> Array:
        """Roughly, per unit of weight. An amount that holds the benefit has the benefit's size."""
        held = (
            any(x.factors for x in self.piece.terms)
            or max(map(abs, self.piece.terms.values())) > 10
        )
        return np.maximum(self.batch.size, 1) if held else np.ones(len(self.batch.size))

    def _sudden_deaths(self, cells: Cells, cell: Array, moves: list[tuple[str, int]]) -> Array:
        """Where q is 1, all die as the cell begins. If two do, either is as likely to be first."""
        row, ahead = cells.row[cell], cells.begin[cell] + INSIDE
        alive, dies = [x[cell] for x in cells.alive], [x[cell] for x in cells.certain]
        total = np.zeros(len(cell))
        for source, k in moves:
            halfway = [x if j == k else x * (1 - dies[j] / 2) for j, x in enumerate(alive)]
            total += dies[k] * chance_of((source,), halfway)
        return (
            total
            * self._price(row, self._paid_at(cells, cell, ahead))
            * self._not_lapsed(row, ahead)
        )

    def _paid_at(self, cells: Cells, cell: Any, ahead: Array) -> Array:
        if not (self.piece.targets and self.piece.frequency):
            return ahead
        now, frequency = self.batch.duration[cells.row[cell]], int(self.piece.frequency)
        return periods_begun(now + cells.end[cell], frequency) / frequency - now

    def lapse_force(self, row: Array, ahead: Array) -> Array:
        assert self.batch.lapses is not None
        force = self.batch.lapses.force_at(self.batch.duration[row] + ahead)
        return (force + (self.shares.lapsing(ahead) if self.shares else 0)) * (
            ahead < self.lapse_end[row]
        )

    def _not_lapsed(self, row: Array, ahead: Array) -> Any:
        if not self.lapsing:
            return 1.0
        assert self.batch.lapses is not None
        now, end, hazard = (
            self.batch.duration[row],
            self.lapse_end[row],
            self.batch.lapses.hazard_until,
        )
        until = np.minimum(ahead, end)
        staying = np.exp(hazard(now) - hazard(now + until))
        if self.shares is None:
            return staying
        later = (ahead.reshape(-1, len(row)).mean(axis=0) > end + INSIDE) & (
            self.piece.inside is None or self.piece.inside.own_rate is None
        )
        if (
            self.piece.inside is not None
            and not later.all()
            and (self.piece.inside.date[row] - now > end + INSIDE).any()
        ):
            raise UnbatchableError(
                "lapses follow the rate, and a reserve is paid out after the term"
            )
        share = np.empty(ahead.shape)
        share[..., ~later] = self.shares.share(until[..., ~later])
        if later.any():
            stops, index = np.unique(end[later], return_inverse=True)
            loading = self.kernel.loading(np.maximum(ahead[..., later] - end[later], 0))
            share[..., later] = self.shares.later_share(
                self.shares.later(stops)[:, index], loading * self.batch.priced
            )
        return staying * share

    def _known(self, row: Array, ahead: Array) -> Callable[[Amount], Array]:
        t = self.batch.duration[row] + ahead
        return lambda amount: evaluate(for_rows(amount, row, self.batch.duration), t, 0.0, 0.0)

    def _exact(self, row: Array, ahead: Array, rates: AffineModel) -> Any:
        elapsed = np.maximum(self.batch.duration[row], 1e-100)  # at issue, the average is the rate
        y = np.where(
            self.batch.duration[row] > 0,
            np.nan_to_num(self.batch.integral[row]),
            elapsed * rates.r0,
        )
        return law_of(rates, 0.0, ahead, rates.r0, y, priced=self.batch.priced, elapsed=elapsed)

    def _price(self, row: Array, ahead: Array) -> Array:
        piece, known = self.piece, self._known(row, ahead)
        if piece.inside is not None:
            return price(GaussianLaw.known(1.0), piece.terms, known) * self._wrapped(row, ahead)
        law = (
            self._exact(row, ahead, self.batch.rates)
            if self.by_average
            else self.kernel.law(ahead, piece.uses_rates)
        )
        return price(law, piece.terms, known)

    def _wrapped(self, row: Array, ahead: Array) -> Array:
        """The price of 1 paid `ahead`, as part of a reserve that is paid out on an earlier date."""
        inside, batch = self.piece.inside, self.batch
        assert inside is not None
        policies, index = np.unique(row, return_inverse=True)
        date = np.maximum(inside.date - batch.duration, 0)
        law, known, since = (
            self._exact(policies, date[policies], batch.rates),
            self._known(row, date[row]),
            np.maximum(ahead - date[row], 0),
        )
        if not isinstance(law, GaussianLaw):
            bond = (
                law.bond[index] * np.exp(-inside.own_rate * since)
                if inside.own_rate is not None
                else self.kernel.bond(ahead)
            )
            return price(GaussianLaw.known(bond), {inside.outer: 1.0}, known)
        rate, average = (
            tuple((x + 0 * policies)[index] for x in moments) for moments in (law.rate, law.average)
        )
        law = GaussianLaw.known(law.bond[index], rate=rate, average=average)
        if inside.own_rate is not None:
            return price(law, {inside.outer: 1.0}, known) * np.exp(-inside.own_rate * since)
        law = law.with_bond(self.kernel.loading(since))
        law.bond = (
            self.kernel.bond(ahead)
            if batch.priced
            else law.bond * np.exp(batch.rates.bond_terms(date[row], since)[0])
        )
        return price(law, {inside.outer: 1.0}, known)
