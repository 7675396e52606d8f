"""Value a data frame or a file of policies."""

import hashlib
import json
import warnings
from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

from .._atomic import replacing
from .._checks import unknown
from .._version import __version__
from ..readers.files import FilePath
from ..readers.values import simplify
from .basis import Basis, read_basis
from .fields import PRODUCTS
from .job import Job, results_of
from .pricing import Product
from .sources import Policies, find_heading, from_file, from_frame
from .writers import writer_for

RECORD_FORMAT_VERSION = 1
_ALWAYS = ("policy_id", "product", "status")


def _job(
    policies: Policies, basis: Basis, products: Mapping[str, Product] | None, keep: Sequence[str]
) -> Job:
    for name in products or {}:
        if simplify(name) in map(simplify, PRODUCTS):
            raise ValueError(f"{name!r} is a built-in product; give yours another name")
    carried = {}
    for name in (x for x in keep if x not in _ALWAYS):
        if name in ("benefits", "premiums", "reserve", "policies") or name.startswith("reserve_"):
            raise ValueError(f"the column {name!r} would clash with a result; rename it")
        heading = policies.columns.get(name) or find_heading(name, policies.headings)
        if heading is None:
            raise unknown("column", name, policies.headings)
        carried[name] = heading
    return Job(basis, policies.columns, policies.mark, dict(products or {}), carried)


def _results(
    job: Job, policies: Policies, scheduler: str | None, progress: bool
) -> Generator[pl.DataFrame, None, None]:
    hashes = bytearray()  # grows in place, so ten million ids cost 80 MB and no more
    style = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    bar = tqdm(total=1.0, bar_format=style, disable=not progress)
    with bar, closing(results_of(job, policies, scheduler)) as chunks:
        for results, share in chunks:
            hashes += results["policy_id"].hash().to_numpy().tobytes()
            yield results
            bar.set_postfix_str(f"{len(hashes) // 8:,} policies", refresh=False)
            bar.update(min(share, 1 - bar.n))
        bar.update(1 - bar.n)
    ids = np.frombuffer(hashes, dtype=np.uint64)
    ids.sort()
    if repeats := np.count_nonzero(ids[1:] == ids[:-1]):
        policies.notes.append(f"duplicate policy_id on {repeats:,} rows; every row was valued")
    for note in policies.notes:
        warnings.warn(note, stacklevel=3)


def value_policies(
    policies: Any,
    basis: Basis | FilePath,
    *,
    products: Mapping[str, Product] | None = None,
    keep: Sequence[str] = (),
    scheduler: str | None = None,
    progress: bool = False,
) -> Any:
    """Value a pandas or Polars frame of policies, and return a frame of the same kind.

    Parameters
    ----------
    basis : a `Basis`, or the path of a basis file.
    products : your own, by name: functions from a policy to its benefits, or to a pair of
        benefits and premiums. The policy has the row's columns, `life` and `rates` as attributes.
    keep : columns to copy into the results, as text.
    scheduler : the address of a Dask scheduler.
    """
    basis = basis if isinstance(basis, Basis) else read_basis(basis)
    source = from_frame(policies, basis)
    job = _job(source, basis, products, [keep] if isinstance(keep, str) else keep)
    results = pl.concat(list(_results(job, source, scheduler, progress)))
    if isinstance(policies, pl.DataFrame | pl.LazyFrame):
        return results
    frame = results.to_pandas()
    if len(frame) == len(policies) and "policy_id" not in policies.index.names:
        frame.index = policies.index
    return frame


def record_of(out: Path) -> Path:
    return out.expanduser().with_name(f"{out.name}.record.json")


def _described(path: Path, content: Path | None = None) -> dict[str, str]:
    with (content or path).open("rb") as file:
        return {"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _totals(frame: pl.DataFrame, by: str) -> pl.DataFrame:
    return frame.group_by(by).agg(pl.col("policies").sum(), pl.col(pl.Float64).sum()).sort(by)


def value_file(
    policies: FilePath,
    basis: Basis | FilePath,
    out: FilePath,
    *,
    by: str = "product",
    products: Mapping[str, Product] | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pl.DataFrame:
    """Value a CSV, Excel or Parquet file into `out`, and return the totals by the column `by`.

    A record of the run goes to `<out>.record.json`. Other arguments are as for `value_policies`.
    """
    basis = basis if isinstance(basis, Basis) else read_basis(basis)
    path, out = Path(policies).expanduser(), Path(out).expanduser()
    record_path, writer = record_of(out), writer_for(out)
    for target in (out.resolve(), record_path.resolve()):  # as they will be written
        if target.is_dir():
            raise ValueError(f"{target} is a folder; name a file for the results")
        if target.exists() and any(map(target.samefile, [path, *basis._files])):
            raise ValueError(f"{target} is an input; write the results to another file")
    inputs = [_described(x) for x in (path, *basis._files)]
    source = from_file(path, basis)
    job = _job(source, basis, products, [by])
    statuses: Counter[str] = Counter()
    totals = []
    with replacing(record_path) as record_scratch, replacing(out) as scratch:
        with (
            writer(scratch) as write,
            closing(_results(job, source, scheduler, progress)) as chunks,
        ):
            for results in chunks:
                write(results)
                statuses.update(dict(results["status"].value_counts().iter_rows()))
                totals.append(_totals(results.with_columns(policies=pl.lit(1, pl.Int64)), by))
        record = {
            "format_version": RECORD_FORMAT_VERSION,
            "reserving_lib": __version__,
            "inputs": inputs,
            "basis": basis._text or repr(basis),
            "own_products": list(job.products),
            "results": _described(out, scratch),
            "rows": dict(sorted(statuses.items())),
            "unused_columns": [
                x for x in source.headings if x not in source.columns.values() and "\0" not in x
            ],
            "notes": source.notes,
        }
        record_scratch.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    return _totals(pl.concat(totals), by)
