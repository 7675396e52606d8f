"""The keys of a section of a basis file, as the arguments of a function."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..._checks import section

Keys = dict[str, Any]
"""A table of TOML, whose values are checked where they are used."""

Locate = Callable[[object], Path]
"""From a name in the basis to the file that it means."""

_Made = TypeVar("_Made")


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
        raise ValueError(f"{where}: {error}") from None
