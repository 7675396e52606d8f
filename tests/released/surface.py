"""Describe the public surface of whichever release is importable, as JSON on standard output."""

import argparse
import inspect
import json
from importlib import import_module

import reserving_lib as rl
from reserving_lib import cli
from reserving_lib.cli.runner import bundled

MODULES = ["", ".products", ".examples", ".plots", ".notebook", ".notebook.explorer"]
UNLISTED = {".plots": ["fan", "FAN_LEVELS"], ".notebook.explorer": ["Explorer"]}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{x.name} {x.kind.name}" + ("" if x.default is x.empty else f" = {x.default!r}")
        for x in found
    ]


def is_ours(value):
    value = getattr(value, "fget", value)
    return (getattr(value, "__module__", None) or "").startswith("reserving_")


def names():
    found = {}
    for suffix in MODULES:
        module = import_module("reserving_lib" + suffix)
        for name in [*getattr(module, "__all__", ()), *UNLISTED.get(suffix, ())]:
            value, path = getattr(module, name), f"{suffix}:{name}"
            found[path] = parameters(value) if callable(value) else None
            for member, part in inspect.getmembers(value) if inspect.isclass(value) else ():
                if is_ours(part) and (member[0] != "_" or member == "__call__"):
                    found[f"{path}.{member}"] = parameters(part)
    return found


def notebook_parameters():
    found = {}
    for path in bundled():
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                exec("".join(cell["source"]), {}, found.setdefault(path.stem, {}))
                found[path.stem] = {k: x for k, x in found[path.stem].items() if k[:2] != "__"}
    return found


def flags():
    actions = cli._parser()._actions
    commands = next(x for x in actions if isinstance(x, argparse._SubParsersAction)).choices
    return {
        name: {" ".join(x.option_strings) or x.dest: [x.nargs, x.required] for x in parser._actions}
        for name, parser in commands.items()
    }


if __name__ == "__main__":
    surface = {"names": names(), "notebooks": notebook_parameters(), "flags": flags()}
    print(json.dumps({"version": rl.__version__, **surface}, indent=1))
