"""Read the JSON file in which a notebook records its parameters and results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from .runs import Value

_KEYS = ("format_version", "parameters", "versions", "results", "errors", "figures")


class Record(NamedTuple):
    """Nested results are flat here, under names such as `pension.loss` and `prices[2]`.

    In a list of `errors`, an exact result has None.
    """

    parameters: dict[str, Value]
    results: dict[str, Value]
    errors: dict[str, Value]
    figures: list[str]
    other_keys: list[str]


def read_record(path: Path, lists_as_text: bool = False) -> Record | None:
    """None unless the file is JSON with `results`. A user's notebook need write nothing more.

    With `lists_as_text`, a result that is a list stays one result, as JSON.
    """
    if path.suffix != ".json":
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError:
        return None
    if not isinstance(content, dict) or not isinstance(content.get("results"), dict):
        return None
    parameters = _leaves(content.get("parameters", {}))
    results = _leaves(content["results"], lists_as_text=lists_as_text)
    errors = _leaves(content.get("errors", {}), lists_as_text=lists_as_text)
    figures = [str(name) for name in _leaves(content.get("figures", [])).values()]
    other_keys = [key for key in content if key not in _KEYS]
    return Record(parameters, results, errors, figures, other_keys)


def _leaves(
    tree: Mapping | list | Value, name: str = "", lists_as_text: bool = False
) -> dict[str, Value]:
    if isinstance(tree, Mapping):
        branches = {f"{name}.{key}" if name else key: x for key, x in tree.items()}
    elif not isinstance(tree, list):
        return {name: tree}
    elif lists_as_text:
        return {name: json.dumps(tree)}
    else:
        branches = {f"{name}[{index}]": x for index, x in enumerate(tree)}
    leaves: dict[str, Value] = {}
    for branch_name, branch in branches.items():
        leaves |= _leaves(branch, branch_name, lists_as_text)
    return leaves
