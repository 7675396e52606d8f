import os
import re
import subprocess
import sys
import zipfile

import pytest
import yaml
from cases import ROOT
from lowest_versions import EXTRAS, PROJECT, lowest


def test_the_conda_environment_follows_pyproject():
    *from_conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    declared = {*PROJECT["dependencies"], *EXTRAS["notebooks"], *EXTRAS["lab"]}
    assert set(from_conda) <= declared | {"pip", "python" + PROJECT["requires-python"]}
    assert not [x for x in from_conda if x.startswith(("polars", "python-calamine"))]
    project, *more = from_pip["pip"]
    assert project == "--editable .[notebooks,lab]" and set(more) <= set(EXTRAS["test"])


def test_all_that_the_notebooks_need_has_a_lowest_version():
    assert all(re.fullmatch(r"[\w-]+==[\d.]+", x) for x in lowest())


def test_every_dependency_is_pinned():
    def names(lines):
        return {re.split("[=>]", line)[0].lower().replace("_", "-") for line in lines}

    wanted = names([*PROJECT["dependencies"], *(x for extra in EXTRAS.values() for x in extra)])
    assert wanted <= names((ROOT / "constraints.txt").read_text().splitlines())


@pytest.mark.slow
def test_the_wheel_runs_its_own_notebooks(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "text": True,
    }
    code = "from reserving_lib.cli.runner import bundled; print(*bundled(), sep='\\n')"
    found = subprocess.check_output([sys.executable, "-c", code], **options).splitlines()
    assert len(found) == 15 and all(x.startswith(str(tmp_path)) for x in found)
    subprocess.run(
        [sys.executable, "-m", "reserving_lib", "reproduce", "--out", "out", "00"],
        check=True,
        **options,
    )
    assert (tmp_path / "out" / "00_overview.json").exists()
