"""A user's products: given by name, or in a Python file."""

import inspect
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from reserving_lib._types import Array

from ...readers.files import FilePath
from ...readers.values import simplify
from ..policies.requirements import Fields, Requirements, for_life
from .catalogue import BUILT_IN, OF_THE_PAPER
from .product import Product, ProductFunction, Vectorized

Products = Mapping[str, ProductFunction] | FilePath | None

MODULE = "<products>"
"""The name of a file of products. No worker can import it, so its functions are sent to them."""


def _unknown(fields: Fields) -> Array | float:
    """How far the basis must reach shows only when the contract is valued."""
    return 0.0


# Its author decides when it pays and on which lives, and may have no use for the rate.
_OF_A_USER = Requirements(
    tolerates=("threshold", "adjustment", "benefit_frequency", "second_age"),
    last_payment=for_life,
    last_needed=_unknown,
    is_own=True,
)


def all_products(own: Mapping[str, ProductFunction]) -> dict[str, Product]:
    """The user's come last, so that they win."""
    return BUILT_IN | {name: Product(function, _OF_A_USER) for name, function in own.items()}


def own_products(given: Products) -> dict[str, ProductFunction]:
    products = dict(given or {}) if isinstance(given, Mapping | None) else _loaded(given)
    for name, function in products.items():
        if simplify(name) in map(simplify, OF_THE_PAPER):
            raise ValueError(f"{name!r} is a built-in product; give yours another name")
        if not callable(function):
            raise ValueError(
                f"the product {name!r} must be a function of a policy, got {function!r}"
            )
    return products


def _loaded(path: FilePath) -> dict[str, ProductFunction]:
    """The file's dict PRODUCTS or, without one, each public function of one argument in it."""
    file = Path(path).expanduser()
    names = _run(file)
    for name in ("PRODUCTS", "products"):
        if isinstance(listed := names.get(name), dict) and listed:
            return listed
    found = {name: x for name, x in names.items() if _is_a_product(name, x)}
    if not found:
        raise ValueError(f"{file.name} defines no product: a function of one policy")
    return found


def _run(file: Path) -> dict[str, Any]:
    # Dataclasses, pickle and typing all look for a definition's module in sys.modules.
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = str(file)
    names = vars(module)
    source = file.read_bytes()
    try:
        exec(compile(source, file, "exec"), names)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        place = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{file.name}{place}: {type(error).__name__}: {error}") from None
    return names


def _is_a_product(name: str, value: object) -> bool:
    function = value.function if isinstance(value, Vectorized) else value
    if name.startswith("_") or not inspect.isfunction(function) or function.__module__ != MODULE:
        return False
    return function.__code__.co_argcount - len(function.__defaults__ or ()) == 1
