"""Read the elements of a figure off Matplotlib's artists, so that what is kept is what was drawn.

The layout and automatic ticks are left out, since they follow the fonts and the version of
Matplotlib. An artist whose numbers cannot be read is of the kind "other", so that a check names it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryLocator
from matplotlib.collections import (
    Collection,
    LineCollection,
    PathCollection,
    PolyCollection,
    QuadMesh,
)
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import AxLine, Line2D
from matplotlib.offsetbox import AnchoredText
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.table import Table
from matplotlib.text import Annotation, Text
from matplotlib.ticker import FixedLocator, FuncFormatter
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3D
from numpy.typing import ArrayLike

from .._types import Array
from .table import KINDS_SINCE_FORMAT_2, Element

Drawn = Artist | BarContainer
Shapes = Iterator[tuple[str, dict[str, ArrayLike]]]
"""The kind and the coordinates of each part of what one call drew."""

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
    panels = [*figure.axes, *insets]
    elements += _extras(0, [figure], known=[*figure.texts, *figure.legends, *panels])
    for panel, ax in enumerate(panels, 1):
        elements += _words(panel, ax)
        elements += _marks(panel, ax)
        elements += _extras(panel, [*ax.artists, *ax.tables, *ax.child_axes], known=panels)
    return elements


def _extras(panel: int, artists: Iterable[Artist], known: Sequence[Artist]) -> Iterator[Element]:
    """Of artists that are not `known` to be read elsewhere, only the words can be read."""
    for artist in artists:
        if artist in known or not artist.get_visible():
            continue
        if isinstance(artist, Figure | SubFigure):
            yield from _extras(panel, artist.get_children(), [*known, artist.patch])
        elif isinstance(artist, Table):
            yield from _extras(panel, [x.get_text() for x in artist.get_celld().values()], known)
        elif isinstance(artist, Text | Legend | AnchoredText):
            yield from (Element(panel, "label", x.get_text()) for x in artist.findobj(Text))
        else:
            yield Element(panel, "other", style=type(artist).__name__)


def _words(panel: int, ax: Axes) -> Iterator[Element]:
    for title in (ax.get_title("left"), ax.get_title("center"), ax.get_title("right")):
        if title:
            yield Element(panel, "title", title)
    for text in ax.texts:
        yield Element(panel, "text", text.get_text())
        points_at_data = isinstance(text, Annotation) and text.xycoords == "data"
        if not isinstance(ax, Axes3D) and (points_at_data or text.get_transform() == ax.transData):
            x, y = text.xy if isinstance(text, Annotation) else text.get_position()
            place = {"x": _floats(ax.convert_xunits(x)), "y": _floats(ax.convert_yunits(y))}
            yield Element(panel, "places", text.get_text(), numbers=place)
    if legend := ax.get_legend():
        yield from _legend(panel, legend)
    yield from _axis(panel, "x", ax.xaxis, ax.get_autoscalex_on())
    yield from _axis(panel, "y", ax.yaxis, ax.get_autoscaley_on())
    if isinstance(ax, Axes3D):
        yield from _axis(panel, "z", ax.zaxis, ax.get_autoscalez_on())
        yield Element(panel, "view", style=f"elevation {ax.elev:g}, azimuth {ax.azim:g}")


def _legend(panel: int, legend: Legend) -> Iterator[Element]:
    if title := legend.get_title().get_text():
        yield Element(panel, "label", title)
    # A handle that Matplotlib cannot draw is None, and has no text.
    handles = [handle for handle in legend.legend_handles if handle is not None]
    for handle, text in zip(handles, legend.get_texts(), strict=True):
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
    if isinstance(ax, Axes3D):
        bars = []
    in_bars = {patch for container in bars for patch in container}
    other_patches = [patch for patch in ax.patches if patch not in in_bars]
    marks: list[Drawn] = [*ax.lines, *ax.collections, *ax.images, *bars, *other_patches]
    for drawn in marks:
        artist = _first_artist(drawn)
        if not artist.get_visible():
            continue
        label = str(drawn.get_label() or "")
        text = "" if label.startswith("_") else label
        line_style = _line_style(drawn) if isinstance(drawn, Line2D) else ""
        for kind, columns in _shapes(drawn, ax):
            numbers = {name: _floats(values) for name, values in columns.items()}
            count = min(map(len, numbers.values()), default=0)
            for name, errors in _ERRORS.get(artist, {}).items():
                if kind == "outline" or kind not in KINDS_SINCE_FORMAT_2:
                    numbers[name] = np.broadcast_to(errors, count)
            style = type(artist).__name__ if kind == "other" else line_style
            yield Element(panel, kind, text, style, numbers if count else {})


def _floats(values: ArrayLike) -> Array:
    """Flat, with NaN for what is masked and so not drawn."""
    return np.ma.asarray(values, dtype=float).filled(np.nan).ravel()


def _line_style(line: Line2D) -> str:
    parts = [to_hex(line.get_color()), line.get_linestyle(), line.get_marker()]
    parts.append(line.get_drawstyle())
    return " ".join(x for x in map(str, parts) if x not in ("None", "default"))


def _shapes(drawn: Drawn, ax: Axes) -> Shapes:
    is_flat = not isinstance(ax, Axes3D)
    if isinstance(drawn, BarContainer):
        yield from _bars(drawn)
    elif isinstance(drawn, Line2D):
        yield _line(drawn, ax)
        if isinstance(drawn, AxLine):  # Its points are not those that place it.
            yield "other", {}
    elif isinstance(drawn, Collection) and drawn in _GRIDS:
        yield "contours" if isinstance(drawn, ContourSet) else "surface", {**_GRIDS[drawn]}
        yield "colour range", {"z": _colour_range(drawn)}
    elif is_flat and isinstance(drawn, PathCollection | PolyCollection | LineCollection):
        yield from _collection(drawn)
    else:
        values = drawn.get_array() if hasattr(drawn, "get_array") else None
        if values is not None:
            yield "colours", {"z": values}
        # The bands of a colour bar only repeat the range of another artist's values.
        if not hasattr(ax, "_colorbar"):
            outline = _outline(drawn) if is_flat else None
            yield ("other", {}) if outline is None else ("outline", _plane(outline))


def _collection(drawn: PathCollection | PolyCollection | LineCollection) -> Shapes:
    offsets = drawn.get_offsets()
    if isinstance(drawn, PathCollection):
        yield "points", _plane(offsets)
        if len(drawn.get_sizes()) > 1:
            yield "sizes", {"z": drawn.get_sizes()}
    else:
        kind = "area" if isinstance(drawn, PolyCollection) else "segment"
        for path in drawn.get_paths():
            yield kind, _plane(path.vertices)
        if np.any(offsets):
            yield "places", _plane(offsets)
    if (values := drawn.get_array()) is not None:
        yield "point colours", {"z": values}


def _outline(artist: Artist) -> ArrayLike | None:
    """Points that fix its shape and its place, if they are known, as (point, coordinate)."""
    if isinstance(artist, AxesImage):
        return np.reshape(artist.get_extent(), (2, 2)).T
    if isinstance(artist, QuadMesh):
        return np.reshape(artist.get_coordinates(), (-1, 2))
    # The path of an arrow between two points follows the layout.
    if isinstance(artist, Patch) and not isinstance(artist, FancyArrowPatch):
        path = artist.get_patch_transform().transform_path(artist.get_path())
        return path.vertices
    return None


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


def _bars(bars: BarContainer) -> Shapes:
    """The middle of each bar's far end, and of its base unless all start at zero."""
    is_horizontal = bars.orientation == "horizontal"
    along = np.array([1, 0] if is_horizontal else [0, 1])
    corners = np.array([bar.get_xy() for bar in bars])  # (bar, coordinate)
    sizes = np.array([(bar.get_width(), bar.get_height()) for bar in bars])
    far_ends = corners + sizes * np.where(along, 1, 0.5)
    yield "horizontal bars" if is_horizontal else "bars", _plane(far_ends)
    if (corners * along).any():
        yield "bases", _plane(far_ends - sizes * along)


def _colour_range(grid: Collection) -> ArrayLike:
    """The lowest and highest value that Matplotlib gave a colour."""
    if isinstance(grid, ContourSet):
        return [grid.zmin, grid.zmax]  # type: ignore[attr-defined]
    heights = np.asarray(grid.get_array())
    return [heights.min(), heights.max()]
