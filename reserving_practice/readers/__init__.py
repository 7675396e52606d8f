"""Tables, curves and histories from files as people download or save them.

`sources`, `files` and `workbooks` turn a file or a frame into cells, which `values` and `dates`
read. `layout` and `blocks` find the series in a sheet, and each reader says what a series must
look like. Where a reader would have to guess, it asks or warns through `advice`.
"""

from .counts import read_counts
from .curves import read_curve
from .histories import read_rate_history
from .improvement import read_improvement
from .mortality import read_mortality

__all__ = ["read_counts", "read_curve", "read_improvement", "read_mortality", "read_rate_history"]
