"""The `reserving` command."""

import argparse
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .._version import __version__

_COMMANDS = {
    "reproduce": "reserving_lib.cli.reproduce",
    "sweep": "reserving_lib.cli.sweep",
    "value": "reserving_practice.command",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="reserving", description="Reserves for rate-linked life insurance."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_reproduce(commands.add_parser("reproduce", help="run notebooks and write their figures"))
    _add_sweep(commands.add_parser("sweep", help="run a notebook over a grid of parameters"))
    _add_value(commands.add_parser("value", help="value a file of policies"))
    return parser


def _add_reproduce(reproduce: argparse.ArgumentParser) -> None:
    reproduce.add_argument(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="a chapter's name or number, a file, or a folder of them (default: all chapters)",
    )
    reproduce.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for figures and results"
    )
    check_or_keep = reproduce.add_mutually_exclusive_group()
    check_or_keep.add_argument(
        "--check",
        action="store_true",
        help="write nothing, and name each figure or result that differs from those in DIR",
    )
    check_or_keep.add_argument(
        "--keep-notebooks",
        action="store_true",
        help="also write the executed notebooks, to DIR/executed",
    )
    _add_running(reproduce, values="VALUE")


def _add_sweep(sweep: argparse.ArgumentParser) -> None:
    sweep.add_argument("notebook", metavar="NOTEBOOK", help="a name, number or path")
    sweep.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="folder for the runs and results.csv (default: sweeps/NOTEBOOK)",
    )
    sweep.add_argument(
        "--keep-notebooks",
        action="store_true",
        help="keep every run's executed notebook, not only those that failed",
    )
    sweep.add_argument(
        "--fresh", action="store_true", help="start afresh: repeat the runs that are already done"
    )
    _add_running(sweep, values="VALUE,VALUE,...")


def _add_running(command: argparse.ArgumentParser, values: str) -> None:
    """The options of both commands that run notebooks."""
    command.add_argument(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", values),
        help="set a parameter; repeat for more",
    )
    command.add_argument(
        "-f",
        "--parameters_file",
        dest="parameter_files",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="read parameters from a YAML file, as papermill does; -p overrides them",
    )
    command.add_argument(
        "-j", "--jobs", type=int, default=2, help="notebooks to run at once (default: 2)"
    )


def _add_value(value: argparse.ArgumentParser) -> None:
    value.add_argument("policies", type=Path, help="CSV, Excel or Parquet")
    value.add_argument("--basis", type=Path, required=True, help="the basis, as TOML")
    value.add_argument("--out", type=Path, required=True, help="results: .csv, .xlsx or .parquet")
    value.add_argument(
        "--by",
        action="append",
        metavar="COLUMN",
        help="what to total by (default: product); repeat, or list with commas, for several",
    )
    value.add_argument("--products", type=Path, metavar="FILE.py", help="your own products")
    value.add_argument(
        "--cash-flows", action="store_true", help="also write expected cash flows by year"
    )
    value.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    value.add_argument("--quiet", action="store_true", help="show no progress bar")


def _parse(arguments: list[str]) -> argparse.Namespace:
    # argparse takes values such as -1e-3, -inf or -0.01,0.02 for options; a space disguises them.
    words = list(arguments)
    for place in range(2, len(words)):
        if arguments[place - 2] == "-p" and not words[place].startswith("--"):
            words[place] = f" {words[place]}"
    parser = _parser()
    options, rest = parser.parse_known_args(words)
    if not rest:
        return options

    # Words that are left over are more notebooks, or more columns to total by.
    more = options.notebooks if options.command == "reproduce" else getattr(options, "by", None)
    if more is None or any(word.startswith("-") for word in rest):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    more += rest
    return options


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(list(sys.argv[1:] if arguments is None else arguments))
    for stream in (sys.stdout, sys.stderr):  # A letter that the terminal lacks must not fail.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Being terminated unwinds like Ctrl-C, so that scratch files are removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    interrupted = 130  # This is the shell's exit status after Ctrl-C.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # Each command loads only what it needs.
            command = import_module(_COMMANDS[options.command])
            return int(command.run(options))
    except ModuleNotFoundError as error:
        print(f"error: {options.command} needs {error.name}, which is missing", file=sys.stderr)
        return 1
    except Exception as error:
        of_a_file = type(error).__module__.startswith(("polars", "pyarrow"))
        if not (of_a_file or isinstance(error, ValueError | OSError | MemoryError)):
            raise
        cause = str(error).partition("\n")[0] if of_a_file else str(error)
        print(f"error: {cause or type(error).__name__}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted; no file was left half-written", file=sys.stderr)
        return interrupted
    finally:
        signal.signal(signal.SIGTERM, previous)
