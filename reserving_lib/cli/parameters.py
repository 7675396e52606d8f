"""The parameters that a notebook takes, and those that -p and -f give it."""

import argparse
import ast
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from .._checks import unknown, warn
from .._parameters import MODEL_PARAMETERS
from .runs import Parameters, Value

_WORDS = {"true": True, "false": False, "none": None}


def typed(text: str) -> Value:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def given_parameters(
    options: argparse.Namespace,
    notebooks: Sequence[Path],
    read: Callable[[str], Value] = typed,
) -> Parameters:
    """Those of each -f, and then what `read` makes of each -p. Some notebook must take each."""
    given: Parameters = {}
    for path in options.parameter_files:
        given |= _from_file(path)
    names = [name for name, _ in options.parameters]
    for name, text in options.parameters:
        if names.count(name) > 1:
            raise ValueError(f"the parameter {name} is given twice")
        given[name] = read(text.strip())
    if "output_dir" in given:
        raise ValueError("output_dir is set by --out")

    known: list[str] = []
    for notebook in notebooks:
        taken = parameter_names(notebook)
        known += taken
        for name in given.keys() & taken:
            _check_is_used(name, notebook, given)
    for name in given:
        if name not in known:
            raise unknown("parameter", name, dict.fromkeys(known))
    return given


def _from_file(path: Path) -> Parameters:
    """YAML or JSON, as papermill reads it."""
    import yaml
    from papermill.iorw import NoDatesSafeLoader

    content = path.read_bytes()
    try:
        given = yaml.load(content, NoDatesSafeLoader) or {}
        given = json.loads(json.dumps(given))  # Papermill can pass on only what JSON holds.
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a YAML file of parameters: {error}") from None
    if not isinstance(given, dict):
        raise ValueError(f"{path} must hold a parameter a line, such as `sigma: 0.02`")
    # YAML would keep the last of two alike, in silence.
    names = [key.value for key, _ in yaml.compose(content).value] if given else []
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the parameter {name} is given twice in {path}")
    return given


def parameter_names(notebook: Path) -> list[str]:
    names = []
    for code, tags in code_cells(notebook):
        if "parameters" in tags:
            names += [name for x in _statements(code) for name in _names(x, ast.Store)]
    return list(dict.fromkeys(names))


def code_cells(notebook: Path) -> list[tuple[str, list[str]]]:
    """The source and the tags of each."""
    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        code = [cell for cell in cells if cell["cell_type"] == "code"]
        return [("".join(cell["source"]), cell["metadata"].get("tags", [])) for cell in code]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{notebook.name} is not a readable notebook: {error}") from None


def _check_is_used(name: str, notebook: Path, given: Parameters) -> None:
    """Papermill sets a parameter just after the first cell of parameters, and nowhere else."""
    left_out = {"injected-parameters", "skip-execution"}
    cells = [(code, tags) for code, tags in code_cells(notebook) if left_out.isdisjoint(tags)]
    first = next((k for k, (_, tags) in enumerate(cells) if "parameters" in tags), 0)
    (defaults, _), *later = cells[first:]
    unused = f"{notebook.name} would not use the {name} that is given"

    is_read = False
    for code, tags in later:
        for statement in _statements(code):
            is_read_here = _may_read(statement, name)
            is_too_soon = not is_read or "parameters" in tags
            if name in _assigned(statement) and is_too_soon and not is_read_here:
                raise ValueError(f"{unused}, since it is set after the first cell of parameters")
            is_read = is_read or is_read_here

    statements = [x for x in _statements(defaults) if name in _names(x, ast.Load)]
    derived = [x for statement in statements for x in _assigned(statement)]
    if outdated := [x for x in derived if x not in [*given, "output_dir"]]:
        message = f"{unused} for {outdated[0]}; compute that in a later cell"
        if not is_read:
            raise ValueError(message)
        warn(message)
    elif not is_read:
        warn(f"{unused}, since no later cell names it")


def _may_read(statement: ast.stmt, name: str) -> bool:
    """By its name, or among all variables. A `Study` takes the model's without naming them."""
    read = statement.value if isinstance(statement, ast.Assign | ast.AnnAssign) else statement
    code = ast.unparse(read).replace("\\n", " ") if read else ""
    if re.search(rf"\b{name}\b", code):
        return True
    if "Study(" in code:
        return name in MODEL_PARAMETERS or "**" in code
    return bool(re.search(r"\b(globals|locals|vars|get_ipython)\(", code))


def _statements(code: str) -> list[ast.stmt]:
    """A cell that is not Python has none here. Running it reports that."""
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        return ast.parse(TransformerManager().transform_cell(code)).body
    except SyntaxError:
        return []


def _names(node: ast.AST, use: type[ast.expr_context]) -> list[str]:
    return [x.id for x in ast.walk(node) if isinstance(x, ast.Name) and isinstance(x.ctx, use)]


def _assigned(statement: ast.stmt) -> list[str]:
    """The names that it sets, whatever else has happened."""
    if isinstance(statement, ast.Assign):
        return [name for target in statement.targets for name in _names(target, ast.Store)]
    if isinstance(statement, ast.AnnAssign) and statement.value:
        return _names(statement.target, ast.Store)
    return []
