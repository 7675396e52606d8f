"""Read the elements of a figure off Matplotlib's artists, so that what is kept is what was drawn.

Sizes, positions and automatic ticks are left out, since they follow the fonts and the version of
Matplotlib.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryLocator
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3D
from numpy.typing import ArrayLike

from .._types import Array
from .table import Element

Drawn = Artist | BarContainer
Coloured = TypeVar("Coloured", bound=Collection)

# What an artist does not remember by itself: the grid of a surface, and the errors of its points.
_GRIDS: WeakKeyDictionary[Artist, dict[str, Array]] = WeakKeyDictionary()
_ERRORS: WeakKeyDictionary[Artist, dict[str, ArrayLike]] = WeakKeyDictionary()


def draw_grid(
    draw: Callable[..., Coloured], x: Array, y: Array, z: Array, **style: object
) -> Coloured:
    """Call `draw`, such as an axes' `contourf`, on three arrays of one shape, and remember them."""
    artist = draw(x, y, z, **style)
    _GRIDS[artist] = {"x": np.ravel(x), "y": np.ravel(y), "z": np.ravel(z)}
    return artist


def note_errors(drawn: Drawn, errors: dict[str, ArrayLike]) -> None:
    _ERRORS[_first_artist(drawn)] = errors


def _first_artist(drawn: Drawn) -> Artist:
    return drawn[0] if isinstance(drawn, BarContainer) else drawn


def elements_of(figure: Figure) -> list[Element]:
    elements = [Element(0, "text", text.get_text()) for text in figure.texts]
    for legend in figure.legends:
        elements += _legend(0, legend)
    insets = [child for ax in figure.axes for child in ax.child_axes if isinstance(child, Axes)]
    for panel, ax in enumerate([*figure.axes, *insets], 1):
        elements += _words(panel, ax)
        elements += _marks(panel, ax)
    return elements


def _words(panel: int, ax: Axes) -> Iterator[Element]:
    for title in (ax.get_title("left"), ax.get_title("center"), ax.get_title("right")):
        if title:
            yield Element(panel, "title", title)
    for text in ax.texts:
        yield Element(panel, "text", text.get_text())
    if legend := ax.get_legend():
        yield from _legend(panel, legend)
    yield from _axis(panel, "x", ax.xaxis, ax.get_autoscalex_on())
    yield from _axis(panel, "y", ax.yaxis, ax.get_autoscaley_on())
    if isinstance(ax, Axes3D):
        yield from _axis(panel, "z", ax.zaxis, ax.get_autoscalez_on())
        yield Element(panel, "view", style=f"elevation {ax.elev:g}, azimuth {ax.azim:g}")


def _legend(panel: int, legend: Legend) -> Iterator[Element]:
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        style = _line_style(handle) if isinstance(handle, Line2D) else ""
        yield Element(panel, "legend", text.get_text(), style)


def _axis(panel: int, name: str, axis: Axis, has_automatic_limits: bool) -> Iterator[Element]:
    """An axis, and its ticks if they were chosen by hand."""
    has_own_ticks = isinstance(axis.get_major_locator(), FixedLocator | StrCategoryLocator)
    formatter = axis.get_major_formatter()
    style = [axis.get_scale()]
    if axis.get_inverted():
        style.append("reversed")
    if isinstance(formatter, FuncFormatter) and not has_own_ticks:
        with suppress(Exception):  # A user's function need only know the ticks of its own axis.
            style.append(f"1 is shown as {formatter(1)}")
    limits = {} if has_automatic_limits else {name: np.array(axis.get_view_interval())}
    yield Element(panel, f"{name} axis", axis.get_label_text(), "; ".join(style), limits)
    if has_own_ticks:
        places = axis.get_majorticklocs()
        for place, label in zip(places, formatter.format_ticks(list(places)), strict=True):
            yield Element(panel, f"{name} tick", label, numbers={name: np.array([place])})


def _marks(panel: int, ax: Axes) -> Iterator[Element]:
    """All that shows data. What is hidden is left out."""
    bars = [x for x in ax.containers if isinstance(x, BarContainer) and len(x)]
    in_bars = {patch for container in bars for patch in container}
    other_patches = [patch for patch in ax.patches if patch not in in_bars]
    marks: list[Drawn] = [*ax.lines, *ax.collections, *ax.images, *bars, *other_patches]
    for drawn in marks:
        artist = _first_artist(drawn)
        if not artist.get_visible():
            continue
        label = str(drawn.get_label() or "")
        text = "" if label.startswith("_") else label
        style = _line_style(drawn) if isinstance(drawn, Line2D) else ""
        for kind, columns in _shapes(drawn, ax):
            numbers = {name: _floats(values) for name, values in columns.items()}
            count = min(map(len, numbers.values()), default=0)
            for name, errors in _ERRORS.get(artist, {}).items():
                numbers[name] = np.broadcast_to(errors, count)
            yield Element(panel, kind, text, style, numbers if count else {})


def _floats(values: ArrayLike) -> Array:
    """Flat, with NaN for what is masked and so not drawn."""
    return np.ma.asarray(values, dtype=float).filled(np.nan).ravel()


def _line_style(line: Line2D) -> str:
    parts = [to_hex(line.get_color()), line.get_linestyle(), line.get_marker()]
    parts.append(line.get_drawstyle())
    return " ".join(x for x in map(str, parts) if x not in ("None", "default"))


def _shapes(drawn: Drawn, ax: Axes) -> Iterator[tuple[str, dict[str, ArrayLike]]]:
    """The kind and the coordinates of each part of what one call drew."""
    if isinstance(drawn, BarContainer):
        yield _bars(drawn)
    elif isinstance(drawn, Line2D):
        yield _line(drawn, ax)
    elif isinstance(drawn, Collection) and drawn in _GRIDS:
        yield "contours" if isinstance(drawn, ContourSet) else "surface", {**_GRIDS[drawn]}
        yield "colour range", {"z": _colour_range(drawn)}
    elif isinstance(ax, Axes3D) or not isinstance(drawn, Collection):
        yield from _colours(drawn)
    elif isinstance(drawn, PathCollection):
        yield "points", _plane(drawn.get_offsets())
    elif isinstance(drawn, PolyCollection | LineCollection):
        kind = "area" if isinstance(drawn, PolyCollection) else "segment"
        for path in drawn.get_paths():
            yield kind, _plane(path.vertices)
    else:
        yield from _colours(drawn)


def _plane(points: ArrayLike) -> dict[str, ArrayLike]:
    x, y = np.transpose(points)
    return {"x": x, "y": y}


def _line(line: Line2D, ax: Axes) -> tuple[str, dict[str, ArrayLike]]:
    if isinstance(line, Line3D):
        return "line", dict(zip("xyz", line.get_data_3d(), strict=True))
    x, y = np.transpose(line.get_xydata())
    if line.get_transform() == ax.get_yaxis_transform():
        return "horizontal line", {"y": y[:1]}
    if line.get_transform() == ax.get_xaxis_transform():
        return "vertical line", {"x": x[:1]}
    return "line", {"x": x, "y": y}


def _bars(bars: BarContainer) -> tuple[str, dict[str, ArrayLike]]:
    """The middle of each bar's far end."""
    is_horizontal = bars.orientation == "horizontal"
    share_of_size = (1, 0.5) if is_horizontal else (0.5, 1)
    corners = np.array([bar.get_xy() for bar in bars])  # (bar, coordinate)
    sizes = np.array([(bar.get_width(), bar.get_height()) for bar in bars])
    return "horizontal bars" if is_horizontal else "bars", _plane(corners + sizes * share_of_size)


def _colour_range(grid: Collection) -> ArrayLike:
    """The lowest and highest value that Matplotlib gave a colour."""
    if isinstance(grid, ContourSet):
        return [grid.zmin, grid.zmax]  # type: ignore[attr-defined]
    heights = np.asarray(grid.get_array())
    return [heights.min(), heights.max()]


def _colours(artist: Artist) -> Iterator[tuple[str, dict[str, ArrayLike]]]:
    """Of anything else, only the values that it maps to colours are known."""
    values = artist.get_array() if hasattr(artist, "get_array") else None
    if values is None:
        yield "other", {}
    else:
        yield "colours", {"z": values}
