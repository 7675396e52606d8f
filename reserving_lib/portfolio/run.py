"""Value a data frame or a file of policies."""

import hashlib
import json
from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

from .._atomic import replacing, reserved
from .._checks import unknown, warn
from .._version import __version__
from ..readers.files import FilePath
from ..readers.values import is_number, simplify
from .basis.basis import Basis
from .basis.columns import FIELDS, TEXT, find_heading, near_misses
from .basis.file import read_basis
from .policies.sources import from_file, from_frame
from .policies.stream import ROW, Policies
from .products.catalogue import RELEASED, Product
from .products.own import load_products
from .results.writers import EXCEL_CHARACTERS, EXCEL_ROWS, writer_for
from .workers import Job, outcomes_of

RECORD_FORMAT_VERSION = 2  # it only adds keys to version 1
_ALWAYS = ("policy_id", "product", "status")

Products = Mapping[str, Product] | FilePath | None


def _listed(columns: str | Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))


class _Run:
    """One pass over the policies, and what is learnt on the way."""

    def __init__(
        self, source: Policies, basis: Basis, products: Products, keep: list[str], flows: bool
    ) -> None:
        own = (
            dict(products or {})
            if isinstance(products, Mapping | None)
            else load_products(products)
        )
        for name, product in own.items():
            if simplify(name) in map(simplify, RELEASED):
                raise ValueError(f"{name!r} is a built-in product; give yours another name")
            if not callable(product):
                raise ValueError(
                    f"the product {name!r} must be a function of a policy, got {product!r}"
                )
        taken = [
            "benefits",
            "premiums",
            "reserve",
            "policies",
            *["expenses"] * bool(basis.scenarios[""].expenses),
        ]
        taken += ["start", "end", "outgo", "income", "expenses", "present_value"] * flows
        carried = {}
        for name in (x for x in keep if x not in _ALWAYS):
            if name in taken or name.startswith("reserve_"):
                raise ValueError(f"the column {name!r} would clash with a result; rename it")
            if (heading := source.columns.get(name) or find_heading(name, source.headings)) is None:
                raise unknown("column", name, source.headings)
            carried[name] = heading
        self.job = Job(
            basis, source.columns, source.dialect, own, carried, tuple(keep) if flows else None
        )
        self.source, self.notes, self.blank_rows = source, source.notes, 0
        self.read, self._flows = set(source.columns.values()), list[pl.DataFrame]()

    def results(self, scheduler: str | None, progress: bool) -> Generator[pl.DataFrame, None, None]:
        hashes = bytearray()  # grows in place, so ten million ids cost 80 MB and no more
        style = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        bar = tqdm(total=1.0, bar_format=style, disable=not progress, miniters=0)

        def advance(share: float) -> None:
            bar.update(max(min(share, 0.9999 - bar.n), 0))

        with bar, closing(outcomes_of(self.job, self.source, scheduler, advance)) as outcomes:
            for outcome in outcomes:
                hashes += outcome.results["policy_id"].hash().to_numpy().tobytes()
                self.blank_rows = self.blank_rows + outcome.blank_rows
                self.read = self.read | outcome.read
                for note in outcome.notes:  # one for each product
                    self.notes += [note] * all(
                        x.split(" is valued")[0] != note.split(" is valued")[0] for x in self.notes
                    )
                self._flows += [outcome.flows] if outcome.flows is not None else []
                if len(self._flows) > 20:
                    self._flows = [self._summed_flows()]
                if len(outcome.results):
                    yield outcome.results
                bar.set_postfix_str(f"{len(hashes) // 8:,} policies", refresh=False)
            advance(1.0)
        ids = np.frombuffer(hashes, dtype=np.uint64)
        ids.sort()
        if repeats := np.count_nonzero(ids[1:] == ids[:-1]):
            self.notes.append(f"duplicate policy_id on {repeats:,} rows; every row was valued")
        self.notes += [
            f"ignored the footer {x!r}" for x in self.source.footers if x
        ] + self._near_misses()
        for note in self.notes:
            warn(note)

    def unused(self) -> list[str]:
        return [x for x in self.source.headings if x not in self.read and "\0" not in x]

    def _near_misses(self) -> list[str]:
        absent = [x for x in FIELDS if x not in (*self.source.columns, *self.job.basis.mapped)]
        absent = [
            x
            for x in absent
            if x in ("count", "threshold", "adjustment", "rate_integral")
            or x.startswith(("premium_", "benefit_"))
        ]
        return [
            f"the column {heading!r} is not used; if it is {name!r}, rename it or map it under "
            "[columns]"
            for heading, name in near_misses(self.unused(), absent).items()
            if name in TEXT or any(map(is_number, self.source.sample[heading].head(20)))
        ]

    def _summed_flows(self) -> pl.DataFrame:
        keys = [*(self.job.flows_by or ()), "start"]
        return pl.concat(self._flows).group_by(keys, maintain_order=True).sum().sort(keys)

    def flows(self) -> pl.DataFrame:
        by, start = self.job.flows_by or (), pl.col("start")
        outgo = (pl.col("benefits") + pl.col("expenses")).alias("outgo")
        money = "benefits", "expenses", outgo, pl.col("premiums").alias("income"), "present_value"
        return self._summed_flows().select(*by, start, (start + 1).alias("end"), *money)


def value_policies(
    policies: Any,
    basis: Basis | FilePath,
    *,
    products: Products = None,
    keep: Sequence[str] = (),
    scheduler: str | None = None,
    progress: bool = False,
    cash_flows: bool = False,
) -> Any:
    """Value a pandas or Polars frame of policies, and return a frame of the same kind.

    Each line's reserve is its count times benefits plus expenses less premiums, in money.

    Parameters
    ----------
    basis : a `Basis`, or the path of a basis file.
    products : your own, by name, or a Python file of them: functions from a policy to its benefits,
        or to a pair of benefits and premiums. The policy has the row's columns, `life` and `rates`
        as attributes.
    keep : columns to copy into the results, as text.
    scheduler : the address of a Dask scheduler.
    progress : whether to show a bar.
    cash_flows : also return the expected cash flows by year, for each group of the `keep` columns.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> basis = rl.Basis(rl.ConstantRate(0.03), rl.GompertzMakeham(0.00022, 2.7e-6, 0.1169))
    >>> book = rl.examples.synthetic_policies(50)
    >>> results, flows = rl.value_policies(book, basis, cash_flows=True)
    >>> round(flows["present_value"].sum() / results["reserve"].sum(), 9)
    1.0
    """
    basis = basis if isinstance(basis, Basis) else read_basis(basis)
    run = _Run(from_frame(policies, basis), basis, products, _listed(keep), cash_flows)
    results = pl.concat(list(run.results(scheduler, progress)))
    if run.blank_rows:
        warn(f"{run.blank_rows:,} empty rows have no results")
    frames = [results.drop(ROW), *([run.flows()] if cash_flows else [])]
    if not isinstance(policies, pl.DataFrame | pl.LazyFrame):
        frames = [x.to_pandas() for x in frames]
        frames[0].index = policies.index[results[ROW].to_numpy() - 1]  # type: ignore[attr-defined]
    return tuple(frames) if cash_flows else frames[0]


def record_of(out: Path) -> Path:
    return out.expanduser().with_name(f"{out.name}.record.json")


def flows_of(out: Path) -> Path:
    return out.expanduser().with_name(f"{out.stem}.cash_flows{out.suffix}")


def _described(path: Path, content: Path | None = None) -> dict[str, str]:
    with (content or path).open("rb") as file:
        return {"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _totals(frame: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    return frame.group_by(by).agg(pl.col("policies").sum(), pl.col(pl.Float64).sum()).sort(by)


def _with_whole_book(flows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    book = flows.drop(by).group_by("start", "end").sum().sort("start")
    return pl.concat([book.select(*(pl.lit("(all)").alias(x) for x in by), pl.all()), flows])


def value_file(
    policies: FilePath,
    basis: Basis | FilePath,
    out: FilePath,
    *,
    by: str | Sequence[str] = "product",
    products: Products = None,
    scheduler: str | None = None,
    progress: bool = False,
    cash_flows: bool = False,
) -> pl.DataFrame:
    """Value a CSV, Excel or Parquet file into `out`, and return the totals by the columns `by`.

    A record of the run goes to `<out>.record.json`. With `cash_flows`, those of the book and of
    each group go to `<out's stem>.cash_flows.<suffix>`. Other arguments are as for
    `value_policies`.

    >>> import tempfile
    >>> import reserving_lib as rl
    >>> files = rl.examples.write_files(folder := tempfile.mkdtemp())
    >>> rl.value_file(files["policies"], files["basis"], f"{folder}/out.csv", by="sex").shape
    (2, 5)
    """
    basis = basis if isinstance(basis, Basis) else read_basis(basis)
    path, out, by = Path(policies).expanduser(), Path(out).expanduser(), _listed(by) or ["product"]
    inputs = [
        path,
        *basis.files,
        *([] if isinstance(products, Mapping | None) else [Path(products).expanduser()]),
    ]
    targets, writer = [record_of(out), out, *[flows_of(out)] * cash_flows], writer_for(out)
    for target in (x.resolve() for x in targets):  # as they will be written
        if target.is_dir():
            raise ValueError(f"{target} is a folder; name a file for the results")
        if target.exists() and any(map(target.samefile, inputs)):
            raise ValueError(f"{target} is an input; write the results to another file")
    described = [_described(x) for x in inputs]
    statuses: Counter[str] = Counter()
    totals = []
    with ExitStack() as open_files, ExitStack() as all_or_nothing:
        run = _Run(from_file(path, basis, open_files), basis, products, by, cash_flows)
        if out.suffix.lower() == ".xlsx":
            if run.source.least_rows() > EXCEL_ROWS:
                raise ValueError(f"Excel holds {EXCEL_ROWS:,} policies; write CSV or Parquet")
            run.job = replace(run.job, longest_text=EXCEL_CHARACTERS)
        all_or_nothing.enter_context(reserved(out))
        scratch = [all_or_nothing.enter_context(replacing(x)) for x in targets]
        with writer(scratch[1]) as write, closing(run.results(scheduler, progress)) as chunks:
            for results in chunks:
                write(results.drop(ROW))
                statuses.update(dict(results["status"].value_counts().iter_rows()))
                totals.append(_totals(results.with_columns(policies=pl.lit(1, pl.Int64)), by))
        if cash_flows:
            with writer(scratch[2]) as write:
                write(_with_whole_book(run.flows(), by))
        footers = sum(map(bool, run.source.footers))
        skipped = {"blank": run.blank_rows + len(run.source.footers) - footers, "footer": footers}
        record = {
            "format_version": RECORD_FORMAT_VERSION,
            "reserving_lib": __version__,
            "inputs": described,
            "basis": basis.text or repr(basis),
            "own_products": list(run.job.products),
            "results": _described(out, scratch[1]),
            "cash_flows": _described(targets[2], scratch[2]) if cash_flows else None,
            "rows_read": statuses.total() + sum(skipped.values()),
            "rows": dict(sorted(statuses.items())),
            "skipped_rows": skipped,
            "unused_columns": run.unused(),
            "notes": run.notes,
        }
        scratch[0].write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    return _totals(pl.concat(totals), by)
