"""The machinery of the notebooks: parameters, output, and the figures that several share."""

from .ages import show_ages
from .captions import basis_in_words
from .means import mean_figure, running_means
from .paths import contrasting_paths, paths_figure, rate_panel
from .study import Study
from .surfaces import options_figure, surfaces_figure
from .tables import compare, show_table
from .uncertain import Uncertain

__all__ = [
    "Study",
    "Uncertain",
    "basis_in_words",
    "compare",
    "contrasting_paths",
    "mean_figure",
    "options_figure",
    "paths_figure",
    "rate_panel",
    "running_means",
    "show_ages",
    "show_table",
    "surfaces_figure",
]
