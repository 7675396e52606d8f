"""A notebook's parameters, from what papermill hands over to the types that it declares."""

import json
import math
from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import GenericAlias, NoneType, UnionType
from typing import Any, get_args

import numpy as np

from ._checks import number, numbers, whole

Parameter = Any
"""A value of the type that the notebook declares."""

Kind = type | UnionType | GenericAlias

OF_THE_RATES = ("a", "b", "sigma", "r0", "gamma")
OF_THE_LAW = ("alpha0", "alpha1", "alpha2")
MODEL_PARAMETERS: dict[str, Kind] = dict.fromkeys([*OF_THE_RATES, "age", *OF_THE_LAW], float)
MODEL_PARAMETERS["seed"] = int

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def converted(name: str, value: object, kind: Kind) -> Parameter:
    """Papermill may hand over "false" or "1e-3" as text, and 2019 as a number."""
    is_nothing = str(value).lower() in ("", "none")
    if isinstance(kind, UnionType):
        kind, *others = get_args(kind)
        if others != [NoneType]:
            raise ValueError(f"{name} must have one type, or one type and None")
        return None if is_nothing else converted(name, value, kind)
    if kind is str or kind is Path:
        return None if is_nothing else kind(str(value))
    if kind is bool:
        word = str(value).strip().lower()
        if word not in _TRUTH:
            raise ValueError(f"{name} must be true or false, got {value!r}")
        return _TRUTH[word]
    if kind in (list, list[float], list[str]):
        return _as_list(name, value, kind)
    if kind is dict:
        mapping = _parsed(name, value, '{"up": 0.01}')
        if not isinstance(mapping, dict):
            raise ValueError(f"{name} must be a dict, got {value!r}")
        return mapping
    return _as_number(name, value, is_whole=kind is int)


def _as_list(name: str, value: object, kind: Kind) -> list:
    """A plain `list` holds numbers, unless all that it holds are words."""
    parsed = _parsed(name, value, '[5, 7.5] or ["cap", "floor"]')
    items = parsed if isinstance(parsed, list | tuple) else [parsed]
    are_words = all(isinstance(x, str) and not is_a_number(x) for x in items)
    if kind == list[str] or (kind is list and are_words):
        return [str(item) for item in items]
    return np.atleast_1d(numbers(name, parsed)).tolist()


def is_a_number(value: object) -> bool:
    try:
        return isinstance(value, Real | str) and not math.isnan(float(value))
    except ValueError:
        return False


def _parsed(name: str, value: object, example: str) -> object:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{name} must be written like {example}, got {value!r}") from None


def _as_number(name: str, value: object, is_whole: bool) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if is_whole:
        return whole(name, value, at_least=0 if name == "seed" else -math.inf)
    return number(name, value, infinite=name.endswith("threshold"))
