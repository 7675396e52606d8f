"""A user's products, from a Python file that they name."""

import inspect
import traceback
from pathlib import Path
from typing import Any

from ...readers.files import FilePath
from .catalogue import Product

_MODULE = "<products>"  # nothing can import it, so Dask sends the functions themselves to workers


def load_products(path: FilePath) -> dict[str, Product]:
    """The file's dict PRODUCTS or, without one, each public function of one argument in it."""
    file = Path(path).expanduser()
    names: dict[str, Any] = {"__name__": _MODULE, "__file__": str(file)}
    source = file.read_bytes()
    try:
        exec(compile(source, file, "exec"), names)
    except Exception as error:
        lines = [
            x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(file)
        ]
        place = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{file.name}{place}: {type(error).__name__}: {error}") from None
    listed = next(
        (names[x] for x in ("PRODUCTS", "products") if isinstance(names.get(x), dict)), None
    )
    found = listed or {
        name: x
        for name, x in names.items()
        if inspect.isfunction(x)
        and x.__module__ == _MODULE
        and name[0] != "_"
        and x.__code__.co_argcount - len(x.__defaults__ or ()) == 1
    }
    if not found:
        raise ValueError(f"{file.name} defines no product: a function of one policy")
    return found
