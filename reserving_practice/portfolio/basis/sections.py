"""What sections of a basis file share: keys as a function's arguments, and lists of pairs."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from reserving_lib._checks import name_refused, unknown
from reserving_lib._types import Array

from .faults import BasisError, key_of, under

Keys = dict[str, Any]
"""A table of TOML, whose values are checked where they are used."""

Locate = Callable[[object], Path]
"""From a name in the basis to the file that it means."""

_Made = TypeVar("_Made")


def section(where: str, table: object, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a table of keys and values, which has no others than `keys`."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, got {table!r}")
    if keys is not None:
        for key in table:
            if key not in keys:
                raise BasisError(str(unknown(f"key in {where}:", key, keys)), key)
    return dict(table)


def are_rising_pairs(points: Array) -> bool:
    """Whether a list such as [[1, 0.01], [30, 0.002]] holds pairs whose first numbers rise."""
    return points.shape[1:] == (2,) and bool((np.diff(points[:, 0]) > 0).all())


def called_with(function: Callable[..., _Made], keys: Keys, where: str, **given: object) -> _Made:
    """Call `function` with the `keys` of the section `where`, and the `given` arguments."""
    hidden = (*given, "observed_at")
    parameters = inspect.signature(function).parameters
    offered = {name: parameter for name, parameter in parameters.items() if name not in hidden}
    arguments = section(where, keys, offered)
    for name, parameter in offered.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise ValueError(f"{where} lacks the key {name!r}")
    try:
        return function(**arguments, **given)
    except (ValueError, TypeError) as error:
        key = [name for name in arguments if name == name_refused(error)]
        raise BasisError(f"{where}: {error}", *key) from None


def read_with(
    reader: Callable[..., _Made], keys: Keys, file_key: str, where: str, locate: Locate
) -> _Made:
    """Read the file that `file_key` names, with the other `keys` as the reader's options."""
    options = dict(keys)
    with under(file_key):
        path = locate(options.pop(file_key, ""))
    try:
        return called_with(reader, options, where, path=path)
    except ValueError as error:
        key = key_of(error) or (file_key,)  # If no option is at fault, the file is.
        raise BasisError(str(error), *key) from None
