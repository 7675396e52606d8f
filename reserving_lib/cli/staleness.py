"""Whether a stored run of a sweep would still give the same results."""

import functools
import glob
import hashlib
import json
import os
from pathlib import Path

from .._version import __version__
from .parameters import code_cells
from .runs import Parameters, RunResult

INPUTS = "files_read.txt"
"""In a run's folder, this holds the working folder and a fingerprint of all that the run read."""


def identity(notebook: Path, parameters: Parameters) -> str:
    """Changes with the code and its tags, the library, the parameters and any file they name."""
    described = json.dumps([code_cells(notebook), __version__, parameters], sort_keys=True)
    digest = hashlib.sha256(described.encode())
    for value in sorted(x for x in parameters.values() if isinstance(x, str)):
        path = os.path.expanduser(value)
        if os.path.isfile(path):
            digest.update(_fingerprint(path).encode())
    return digest.hexdigest()[:12]


def describe_inputs(ended: RunResult) -> str:
    """The text of `INPUTS`. The system's own files, caches and the run's outputs are left out."""
    import matplotlib as mpl

    own_folders = ("/proc", "/sys", mpl.get_cachedir(), ended.run.folder.resolve())
    not_inputs = tuple(os.path.join(folder, "") for folder in own_folders)
    fingerprints = {}
    for path, changed_at in ended.files_read.items():
        if path.startswith(not_inputs) or path.endswith(".pyc"):
            continue
        has_changed = os.path.isfile(path) and os.stat(path).st_mtime_ns != changed_at
        fingerprints[path] = "changed while it ran" if has_changed else _fingerprint(path)
    return json.dumps({"working folder": os.getcwd(), "files": fingerprints}, indent=0)


def is_up_to_date(folder: Path) -> bool:
    """From another working folder, the notebook's relative paths would mean other files."""
    try:
        inputs = json.loads((folder / INPUTS).read_text(encoding="utf-8"))
        if inputs["working folder"] != os.getcwd():
            return False
        return all(_fingerprint(path) == old for path, old in inputs["files"].items())
    except (OSError, ValueError, KeyError):
        return False


def _fingerprint(path: str) -> str:
    """Of a file's content, or else of the names that match a pattern, which may be none."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return hashlib.sha256(json.dumps(sorted(glob.glob(path))).encode()).hexdigest()
    status = os.stat(path)
    return _of_content(path, version=(status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.cache
def _of_content(path: str, version: tuple[int, ...]) -> str:
    """All runs import the same large libraries, so each `version` of a file is read only once."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
