"""A notebook's parameters going in, and its figures and results coming out."""

import io
import json
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, SupportsFloat, Unpack

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, display
from matplotlib.figure import Figure

from .._atomic import replacing
from .._checks import number, numbers, whole
from .._display import aligned
from .._version import __version__
from ..figure_data.capture import elements_of
from ..figure_data.table import is_free_for_a_table, to_csv
from ..lives.life import Life
from ..lives.mortality import GompertzMakeham
from ..plots import use_style, widen_if_flat
from ..rates.vasicek import Vasicek
from ..reserves import Reserve, reserve
from ..valuation.valuation import EngineOptions
from .uncertain import Uncertain

RESULTS_FORMAT_VERSION = 1
_RATES = ("a", "b", "sigma", "r0", "gamma")
_LAW = ("alpha0", "alpha1", "alpha2")
_DPI_ON_SCREEN = 110
_DPI_IN_PRINT = 200
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

Parameter = Any
"""A number, a list, a truth value, text or None, as each notebook declares."""


def _converted(name: str, value: object, kind: type) -> Parameter:
    """Papermill may hand over "false" or "1e-3" as text, and 2019 as a number."""
    if kind is str:
        return None if str(value).lower() in ("", "none") else str(value)
    if kind is bool:
        word = str(value).strip().lower()
        if word not in _TRUTH:
            raise ValueError(f"{name} must be true or false, got {value!r}")
        return _TRUTH[word]
    if kind is list:
        return _as_list(name, value)
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if kind is int:
        return whole(name, value, at_least=0)
    return number(name, value, infinite=name.endswith("threshold"))


def _as_list(name: str, value: object) -> Parameter:
    """A list of numbers, or of such lists."""
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except ValueError:
            raise ValueError(f"{name} must be a list such as [5, 7.5], got {value!r}") from None
    return np.atleast_1d(numbers(name, value)).tolist()


def _plain(value: object) -> object:
    """JSON has no infinity."""
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _as_json(value: Uncertain | SupportsFloat) -> float:
    return float(value.value if isinstance(value, Uncertain) else value)


def _errors_of(results: object) -> object:
    """The errors of the uncertain results, nested as those are, or None if all are exact."""
    if isinstance(results, Uncertain):
        return results.error
    if isinstance(results, dict):
        by_name = {name: _errors_of(result) for name, result in results.items()}
        return {name: x for name, x in by_name.items() if x is not None} or None
    if isinstance(results, list | tuple):
        in_order = [_errors_of(result) for result in results]
        return in_order if any(x is not None for x in in_order) else None
    return None


class Study:
    """Takes a notebook's parameters from `variables`, checks them, and offers them as attributes.

    The model's parameters, `seed` and `output_dir` are taken if the notebook has them, and give
    `rates` and `life`. `own` names the others, each with its type: float, int, bool, str, or
    list for several numbers.

    >>> model = dict(a=0.1, b=0.02, sigma=0.01, r0=0.03, gamma=0, alpha0=0, alpha1=1e-5, alpha2=0.1)
    >>> p = Study("trial", model | {"term": "10", "output_dir": None}, term=float)
    >>> p.term, p.rates.r0
    (10.0, 0.03)
    """

    def __init__(self, name: str, variables: Mapping[str, object], /, **own: type) -> None:
        common = {**dict.fromkeys([*_RATES, "age", *_LAW], float), "seed": int}
        kinds = own | {key: kind for key, kind in common.items() if key in variables}
        self._values = {key: _converted(key, variables[key], kind) for key, kind in kinds.items()}
        self._name = name
        self._folder = _converted("output_dir", variables["output_dir"], str)
        self._files: dict[str, bytes] = {}
        self.rates = Vasicek(*(self._values[key] for key in _RATES))
        self.law = GompertzMakeham(*(self._values[key] for key in _LAW))
        if "age" in self._values:
            self.life = Life(self.law, self._values["age"])
        use_style()

    def __getattr__(self, name: str) -> Parameter:
        if name not in self.__dict__.get("_values", ()):
            raise AttributeError(f"the notebook has no parameter {name!r}")
        return self._values[name]

    def show(self, figure: Figure, name: str) -> None:
        """Display a figure, and keep it for `finish` as PNG, as PDF, and its numbers as CSV.

        >>> basis = dict.fromkeys([*_RATES, *_LAW], 0.01)
        >>> Study("trial", basis | {"output_dir": None}).show(Figure(), "empty")
        <IPython.core.display.Image object>
        """
        for ax in figure.axes:
            if ax.name == "rectilinear":
                widen_if_flat(ax)
        is_kept = self._folder is not None
        png = io.BytesIO()
        dpi = _DPI_IN_PRINT if is_kept else _DPI_ON_SCREEN
        figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
        figure.set_layout_engine("none")  # The PDF then has the same layout, and takes less work.
        display(Image(png.getvalue(), retina=is_kept, alt=name.replace("_", " ")))
        if is_kept:
            pdf = io.BytesIO()
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            self._files[f"{name}.png"] = png.getvalue()
            self._files[f"{name}.pdf"] = pdf.getvalue()
            self._files[f"{name}.csv"] = to_csv(elements_of(figure))
        plt.close(figure)

    def finish(self, **results: object) -> None:
        """If `output_dir` is set, write the figures and a JSON file with `results` there.

        Give a simulated result as an `Uncertain`. Its error is then recorded under "errors".

        >>> import tempfile
        >>> basis, folder = dict.fromkeys([*_RATES, *_LAW], 0.01), Path(tempfile.mkdtemp())
        >>> Study("trial", basis | {"output_dir": folder}).finish(premium=9092.4)
        >>> json.loads((folder / "trial.json").read_text())["results"]
        {'premium': 9092.4}
        """
        if self._folder is None:
            return
        versions = {"python": platform.python_version(), "reserving_lib": __version__}
        versions |= {name: version(name) for name in ("numpy", "scipy", "matplotlib")}
        record = {
            "format_version": RESULTS_FORMAT_VERSION,
            "parameters": {name: _plain(value) for name, value in self._values.items()},
            "versions": versions,
            "results": results,
            "errors": _errors_of(results) or {},
            "figures": [name.removesuffix(".png") for name in self._files if name.endswith(".png")],
        }
        text = json.dumps(record, indent=2, allow_nan=False, default=_as_json) + "\n"
        files = self._files | {f"{self._name}.json": text.encode()}
        with ExitStack() as all_or_nothing:
            for name, content in files.items():
                path = Path(self._folder).expanduser() / name
                if path.suffix == ".csv" and not is_free_for_a_table(path):
                    continue
                all_or_nothing.enter_context(replacing(path)).write_bytes(content)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 2) -> None:
    """Print rows with their numbers rounded, so that they read alike on every processor.

    A cell is text, a number, or an `Uncertain` number.

    >>> show_table(["contract", "premium"], [("Plain", 8770.283)])
    contract   premium
    Plain     8,770.28
    """

    def text(cell: object) -> str:
        return cell if isinstance(cell, str) else f"{cell:z,.{digits}f}"

    lines = [tuple(map(text, row)) for row in rows]
    print(aligned([tuple(header), *lines], numbers=True))


def compare(
    V: Reserve, method: str, points: Iterable[Sequence[float]], **options: Unpack[EngineOptions]
) -> None:
    """Print V beside a second engine's value, and their gap, at points (t, r) or (t, r, y).

    Monte Carlo's value and gap are shown with their standard error.

    >>> V = rl.reserve(rl.LumpSum(100, at=10), rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))
    >>> compare(V, "pde", [(0, 0.03)])
    point        formula    pde   gap  pde error
    t=0, r=0.03    77.51  77.51  0.00       0.00
    """
    other = reserve(V.contract, V.life, V.rates, method, **options)
    is_simulated = other.method == "monte-carlo"
    rows = []
    for point in points:
        own = V(*point)  # type: ignore[arg-type]
        second = other.estimate(*point)  # type: ignore[arg-type]
        gap = abs(own - second.value)
        coordinates = zip(("t", "r", "y"), point, strict=False)
        place = ", ".join(f"{name}={value:.4g}" for name, value in coordinates)
        if is_simulated:
            rows.append([place, own, Uncertain(*second), Uncertain(gap, second.error)])
        else:
            rows.append([place, own, second.value, gap, second.error])
    header = ["point", V.method, method, "gap"]
    show_table(header if is_simulated else [*header, f"{method} error"], rows)
