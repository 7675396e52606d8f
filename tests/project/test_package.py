"""What is declared, and what works once it is installed: whole, or without its second package."""

import csv
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
import yaml
from cases import ROOT, needs_posix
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


def from_a_wheel(folder):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
def test_the_wheel_runs_its_own_notebooks(tmp_path):
    zipfile.ZipFile(from_a_wheel(tmp_path)).extractall(tmp_path / "site")
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "text": True,
    }
    code = "from reserving_lib.cli.runner import bundled; print(*bundled(), sep='\\n')"
    found = subprocess.check_output([sys.executable, "-c", code], **options).splitlines()
    assert len(found) == len(list(ROOT.glob("notebooks/[0-9]*.ipynb")))
    assert all(x.startswith(str(tmp_path)) for x in found)
    subprocess.run(
        [sys.executable, "-m", "reserving_lib", "reproduce", "--out", "out", "00"],
        check=True,
        **options,
    )
    assert (tmp_path / "out" / "00_overview.json").exists()


def from_a_git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [from_a_wheel, from_a_git_url])
def test_an_installed_copy_has_both_packages(source, tmp_path):
    site = tmp_path / "site"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.run([*pip, "--target", site, source(tmp_path)], check=True, capture_output=True)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    code = (
        "from reserving_lib import *\n"
        "import inspect, reserving_lib.examples\n"
        "reserving_lib.examples.write_files('inputs')\n"
        "print(*map(inspect.getfile, [reserve, read_mortality, value_file]), sep='\\n')"
    )
    files = python("-c", code).splitlines()
    assert len(files) == 3 and all(x.startswith(str(site)) for x in files)
    inputs = ["inputs/policies.csv", "--basis", "inputs/basis.toml"]
    assert "total" in python("-m", "reserving_lib", "value", *inputs, "--out", "out.csv", "--quiet")


def python_without_practice(folder):
    """A new environment with this one's packages, less ours and those that only books need."""
    venv.create(folder / "venv", symlinks=True)
    (site,) = folder.glob("venv/lib/*/site-packages")
    left_out = ("polars", "pyarrow", "calamine", "xlsxwriter", "defusedxml", "reserving")
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(word in package.name.lower() for word in left_out):
            (site / package.name).symlink_to(package)
    for name in ("reserving_lib", "notebooks", "figures"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "pyproject.toml", folder)
    (site / "checkout.pth").write_text(str(folder))
    return folder / "venv" / "bin" / "python"


@pytest.mark.slow
@needs_posix
def test_the_papers_library_stands_alone(tmp_path):
    python = python_without_practice(tmp_path)
    environment = {name: x for name, x in os.environ.items() if name != "PYTHONPATH"}

    def run(*arguments, status=0):
        ended = subprocess.run(
            [python, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ended.returncode == status, ended.stdout + ended.stderr
        return ended.stdout + ended.stderr

    def reserving(line, status=0):
        return run("-m", "reserving_lib", *line.split(), status=status)

    for missing in ("polars", "reserving_practice"):
        assert f"No module named '{missing}'" in run("-c", f"import {missing}", status=1)
    run("-c", "from reserving_lib import *; reserve")

    checked = reserving("reproduce --check --out figures")
    assert re.findall(r"leaving out (\d+)", checked) == ["08", "09"]
    assert "[13/13]" in checked and "what was compared agrees" in checked
    assert re.findall(r"unchecked: (\d+)", checked) == ["08", "09"]
    reserving("reproduce --out fresh 01")
    assert (tmp_path / "fresh" / "01_endowment.json").exists()
    reserving("sweep 01 --out swept -p threshold 0.03,0.05")
    with (tmp_path / "swept" / "results.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok", "ok"]
    refused = reserving("value policies.csv --basis basis.toml --out out.csv", status=1)
    assert refused == "error: value needs reserving_practice, which is missing\n"
