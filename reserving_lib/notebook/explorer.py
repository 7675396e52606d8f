"""Sliders for a contract and a model, with its premium, surface and fan chart."""

import io
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

from .. import plots, products
from .._checks import choice
from ..contracts.payments import Contract
from ..lives.life import Life
from ..lives.mortality import Mortality
from ..rates.vasicek import Vasicek
from ..reserves import reserve

_PATHS = 2000
_LAST_AGE = 120
_SLIDERS = {  # label, lowest, highest, step, format
    "benefit": ("Benefit", 1000, 500_000, 1000, ",.0f"),
    "term": ("Term (years)", 1, 60, 1, ".0f"),
    "threshold": ("Threshold K", -0.02, 0.1, 0.0025, ".2%"),
    "adjustment": ("Adjustment", 0, 1, 0.05, ".0%"),
    "age": ("Age at issue", 0, 100, 1, ".0f"),
    "a": ("Reversion a", 0, 1, 0.01, ".2f"),
    "b": ("Mean rate b", -0.02, 0.1, 0.0025, ".2%"),
    "sigma": ("Volatility σ", 0, 0.03, 0.001, ".1%"),
    "r0": ("Rate at issue", -0.02, 0.1, 0.0025, ".2%"),
    "gamma": ("Price of risk γ", -0.5, 0.5, 0.05, ".2f"),
}
_OPTIONS = ("cap", "floor", "call", "put")
_PENSIONS = ("pension", "reinsurance")
_USUAL_SUM = {"benefit": 100_000.0, "term": 10.0}
_USUAL_PENSION = 20_000.0  # a year
_RETIREMENT_AGE = 70
_CONTROL_WIDTH = "320px"  # The grid has as many columns of this width as the window holds.
_PRODUCTS = ("endowment", "pension", "binary_endowment", *_OPTIONS, "reinsurance")


def _kind_of(product: str) -> str:
    return "pension" if product in _PENSIONS else "sum"


def _starting_terms(product: str, settings: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The benefit and the term of each kind: as given for the first product's, else the usual."""
    _, shortest, longest, *_ = _SLIDERS["term"]
    to_retirement = float(np.clip(_RETIREMENT_AGE - settings["age"], shortest, longest))
    terms = {"sum": _USUAL_SUM, "pension": {"benefit": _USUAL_PENSION, "term": to_retirement}}
    terms[_kind_of(product)] = {name: settings[name] for name in ("benefit", "term")}
    return terms


class Explorer:
    """Display it in a notebook. `settings` start the sliders; `controls` holds them by name.

    A sum on survival and a yearly pension differ in size and term. So where the product changes
    from the one kind to the other, those two sliders follow it unless they have been moved.

    >>> terms = dict(benefit=1000, term=10, threshold=0.04, adjustment=0, age=30)
    >>> rates = dict(a=0.1, b=0, sigma=0, r0=0, gamma=0)
    >>> explorer = Explorer(rl.GompertzMakeham(0, 1e-12, 0.1), "endowment", **terms, **rates)
    >>> explorer.controls["term"].value = 20
    >>> round(explorer.premium, 2)
    50.0
    """

    def __init__(
        self, mortality: Mortality, product: str, seed: int = 0, **settings: float
    ) -> None:
        self._mortality, self._seed = mortality, seed
        product = choice("product", product, _PRODUCTS)
        self.controls = {
            "product": widgets.Dropdown(options=_PRODUCTS, value=product, description="Product")
        }
        for name, (label, low, high, step, style) in _SLIDERS.items():
            value = settings[name]
            self.controls[name] = widgets.FloatSlider(
                value,
                min=min(low, value),
                max=max(high, value),
                step=step,
                description=label,
                readout_format=style,
                continuous_update=False,
            )
        self.premium: float | None = None
        self.problem = ""  # why there is no premium
        self.message, self.picture = widgets.HTML(), widgets.Image(format="png", width=900)
        self.figure = Figure(figsize=(9, 3.7), dpi=100)
        self.figure.set_layout_engine("none")
        self._surface = self.figure.add_axes((0.01, 0.03, 0.46, 0.97), projection="3d")
        self._fan = self.figure.add_axes((0.57, 0.13, 0.41, 0.74))
        self._unmoved = _starting_terms(product, settings)
        self._is_switching = False
        self.controls["product"].observe(self._follow_product, "value")
        for control in self.controls.values():
            control.style.description_width = "100px"
            control.observe(self._update, "value")
        columns = f"repeat(auto-fill, {_CONTROL_WIDTH})"
        grid = widgets.GridBox(
            list(self.controls.values()), layout={"grid_template_columns": columns}
        )
        self._box = widgets.VBox([grid, self.message, self.picture])
        self._update()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        return self._box._repr_mimebundle_(**options) | {
            "text/plain": "Sliders: run this in JupyterLab"
        }

    def _follow_product(self, change: Mapping[str, str]) -> None:
        before = self._unmoved[_kind_of(change["old"])]
        after = self._unmoved[_kind_of(change["new"])]
        self._is_switching = True  # The picture is drawn once, when all sliders are set.
        for name, value in after.items():
            if self.controls[name].value == before[name]:
                self.controls[name].value = value
        self._is_switching = False

    def _update(self, _: Any = None) -> None:
        if self._is_switching:
            return
        values = {name: control.value for name, control in self.controls.items()}
        self.controls["adjustment"].disabled = values["product"] in _OPTIONS
        try:
            self.premium = self._draw(**values)
        except ValueError as error:
            # The old picture would pass for this contract's, so it goes.
            self.premium, self.picture.layout.visibility = None, "hidden"
            self.problem = str(error)
            self.message.value = f'<b style="color:{plots.RED}">{escape(self.problem)}</b>'
            return
        self.figure.savefig(buffer := io.BytesIO(), format="png", pil_kwargs={"compress_level": 1})
        self.picture.value, self.picture.layout.visibility = buffer.getvalue(), "visible"
        self.message.value = f"<b>Premium {self.premium:,.2f} a year</b>"

    def _draw(
        self,
        product: str,
        benefit: float,
        term: float,
        threshold: float,
        adjustment: float,
        age: float,
        **model: float,
    ) -> float:
        if age + term >= _LAST_AGE:
            raise ValueError(f"age {age:g} plus term {term:g} must be below {_LAST_AGE}")
        life, rates, end = Life(self._mortality, age), Vasicek(**model), _LAST_AGE - age
        builders: dict[str, Callable[[], Contract]] = {
            "endowment": lambda: products.endowment(benefit, term),
            "pension": lambda: products.pension(benefit, term, end, threshold, adjustment),
            "binary_endowment": lambda: products.binary_endowment(
                benefit * (1 + adjustment), benefit, term, threshold
            ),
            "reinsurance": lambda: products.reinsurance(
                reserve(products.pension(benefit, term, end), life, rates),
                term,
                threshold,
                adjustment,
            ),
        }
        contract = (
            getattr(products, product)(benefit, term, threshold)
            if product in _OPTIONS
            else builders[product]()
        )
        benefits = reserve(contract, life, rates)
        premiums = reserve(
            products.premiums(term, threshold, adjustment * (product == "endowment")), life, rates
        )
        premium = benefits(0) / premiums(0)

        times = np.linspace(0, term, 13)
        if product == "pension":
            times = np.concatenate([np.linspace(0, term, 6), np.linspace(term, end, 9)[1:]])
        paths = rates.sample(times, _PATHS, seed=self._seed)
        shown = plots.rate_range(rates, times[-1], threshold, count=21)
        # One coarse grid serves the surface and, by interpolation, the paths.
        grid = np.union1d(shown, [paths.rate.min(), paths.rate.max()])
        paid = premium * premiums(times[:, None], grid)
        values = benefits(times[:, None], grid, rates.r0 * times[:, None]) - paid
        by_path = product != "pension"
        along = np.array(
            [
                np.interp(r, grid, row)
                for r, row in zip(paths.rate.T, -paid if by_path else values, strict=True)
            ]
        )
        if by_path:
            along += benefits(times, paths.rate, paths.integral).T

        for artist in [*self._surface.collections, *self._fan.collections, *self._fan.lines]:
            artist.remove()
        self._fan.ignore_existing_data_limits = True
        noise = benefits.error(0)
        surface = plots.without_noise(values[:, np.isin(grid, shown)], noise)
        quantiles = plots.without_noise(np.quantile(along, plots.FAN_LEVELS, axis=1).T, noise)
        plots.surface(self._surface, times, shown, surface, "Reserve")
        plots.fan(self._fan, times, quantiles)
        if self._fan.get_legend() is None:
            self._fan.legend(
                loc="lower center",
                bbox_to_anchor=(0.5, 1),
                ncols=4,
                columnspacing=1,
                handlelength=1,
            )
        return float(premium)
