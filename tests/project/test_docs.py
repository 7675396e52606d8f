"""The README's and the manual's examples run, and give the values written beside them."""

import ast
import json
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from statistics import NormalDist

import nbformat
import pytest
from cases import ROOT, SAMPLES, needs_posix, needs_samples, public_names, slow

import reserving_lib as rl
from reserving_lib.figure_data.comparison import texts_agree
from reserving_lib.notebook import Uncertain

MANUAL = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/practice/*.md")])
PAGES = {path.name: path for path in MANUAL} | {"the README": ROOT / "README.md"}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
SLOW = ("notebooks.md", "portfolio.md", "reproducibility.md")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", TEXT[page], re.M | re.S)


def has_examples(page):
    return bool({"python", "sh"} & {kind for kind, _ in blocks(page)})


def run_python(code, names):
    for statement in ast.parse(code).body:
        line, source = code.splitlines()[statement.end_lineno - 1], ast.unparse(statement)
        written = re.search(r"  # (-?\d+(?:\.(\d+))?|'\w+')$", line)
        if not written or not isinstance(statement, ast.Expr):
            exec(source, names)
        if written:
            value = eval(source.split(" = ")[0], names)
            shown = repr(value) if isinstance(value, str) else f"{value:.{len(written[2] or '')}f}"
            assert shown == written[1], line


def run_shell(code):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        code = code.replace("8786", str(free.getsockname()[1]))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.Popen(
        ["bash", "-ec", code], env=os.environ | {"PATH": path}, start_new_session=True
    )
    try:
        assert shell.wait(300) == 0, code
    finally:
        with suppress(ProcessLookupError):  # what the example left running
            os.killpg(shell.pid, signal.SIGKILL)


def run_page(page, shell=True):
    names = {}
    for language, code in blocks(page):
        if language == "python":
            run_python(code, names)
        elif language == "sh":
            if shell:
                run_shell(code)
        elif language == "toml":
            (path := Path(code.split()[1])).write_text(code)
            rl.read_basis(path)
        else:
            assert language in ("console", "text")


@pytest.mark.parametrize(
    "page",
    [slow(x) if x in SLOW else x for x in PAGES if has_examples(x) and x != "own-paper.md"],
)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    shutil.copytree(ROOT / "figures", tmp_path / "figures")
    monkeypatch.chdir(tmp_path)
    if os.name != "posix" and "sh" in dict(blocks(page)):
        pytest.skip("its examples need a POSIX shell")
    run_page(page, shell=page != "paper.md")  # whose command needs publishers' files


@pytest.mark.slow
@needs_posix
def test_a_reader_follows_the_page_on_their_own_paper(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("chapters").mkdir()
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    steps = r"^Make `(\S+)`|^```python\n(.*?)^```|^```sh\n(.*?)^```"
    for new_notebook, cell, commands in re.findall(steps, TEXT["own-paper.md"], re.M | re.S):
        if new_notebook:
            path, notebook = new_notebook, nbformat.v4.new_notebook(metadata={"kernelspec": kernel})
        elif cell:
            tags = ["parameters"] if "output_dir" in cell else []
            notebook.cells.append(nbformat.v4.new_code_cell(cell, metadata={"tags": tags}))
            nbformat.write(notebook, path)
        else:
            run_shell(commands)

    printed = capfd.readouterr()
    assert printed.out.count("all figures and results agree") == 2 and "2 passed" in printed.out
    assert "warning" not in printed.err
    assert Path("figures/price_by_volatility.pdf").exists()
    # Under the ten-year bond's measure the rate is normal, and the corridor is from 2% to 5%.
    mean = 0.02 + 0.01 * math.exp(-1) - (0.1 * (1 - math.exp(-1))) ** 2 / 2
    rate = NormalDist(mean, 0.01 * math.sqrt(5 * (1 - math.exp(-2))))
    bond = rl.Vasicek(0.1, 0.02, 0.01, 0.03).discount(10)
    exact = 100_000 * math.exp(-0.02) * bond * (rate.cdf(0.05) - rate.cdf(0.02))
    assert f"1.0\\% & {exact:,.0f} & " in Path("figures/prices.tex").read_text()


def test_a_wrong_value_is_caught():
    with pytest.raises(AssertionError, match=r"0\.34"):
        run_python("third = 1 / 3  # 0.34\n", {})


@pytest.mark.slow
@needs_posix
@needs_samples
def test_the_norwegian_premiums(tmp_path, monkeypatch):
    for folder in ("mortality", "rates"):
        (tmp_path / folder).symlink_to(SAMPLES.resolve() / folder)
    monkeypatch.chdir(tmp_path)
    run_page("paper.md")
    results = json.loads(Path("norway/08_your_own_basis.json").read_text())["results"]
    for name in ("pension_plain", "pension"):
        row = (f"{results[x][name]:,.2f}" for x in ("paper", "table", "curve", "both"))
        assert " | ".join(row) in TEXT["paper.md"]


def test_the_risk_table_is_the_notebooks():
    record = json.loads((ROOT / "figures" / "10_risk.json").read_text())
    fresh = []
    for name, errors in record["errors"].items():
        row = record["results"][name]
        loss, change = (f"{Uncertain(row[x], errors[x]):,.0f}" for x in ("loss", "change"))
        fresh.append(f"{row['cost']:,.0f} | {loss} | {change}" if row["change"] else f"| {loss} |")
    table = re.findall(r"^\| [^|]+ \| ?(.*±.*?) ?\|$", TEXT["risk.md"], re.M)
    written = "\n".join(table).replace("−", "-").replace("+", "")
    assert texts_agree(written, "\n".join(fresh))


def test_the_api_page_names_everything_public():
    directives = "".join(re.findall(r"^```\{eval-rst\}\n(.*?)^```", TEXT["api.md"], re.M | re.S))
    named = set(re.findall(r"\w+", directives))
    assert {name.rpartition(".")[2] for name in public_names()} <= named
    for name in set(rl.__all__) - named:
        assert f"`rl.{name}`" in TEXT["api.md"], name


@pytest.mark.parametrize("page", PAGES)
def test_links_and_make_targets_exist(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", TEXT[page]):
        assert (PAGES[page].parent / link).exists(), link
    for target in re.findall(r"(?:^|`)make ([\w-]+)", TEXT[page], re.M):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(), target


@pytest.mark.parametrize(
    ("page", "example"),
    [("architecture.md", "Chain"), ("glossary.md", "Chain"), ("internals.md", "Scenario")],
)
def test_the_modules_and_classes_that_are_named_exist(page, example):
    folders = ("reserving_lib", "reserving_practice", "tests")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    paths = "\n".join(file.as_posix() for file in files)
    for path in re.findall(r"`([\w/]+(?:\.py|/))`", TEXT[page]):
        assert f"/{path}" in paths, path
    source = "\n".join(file.read_text(encoding="utf-8") for file in files)
    classes = set(re.findall(r"^class (\w+)", source, re.M))
    named = set(re.findall(r"`(?:rl\.)?([A-Z][a-z]\w+)[`.]", TEXT[page]))
    assert example in named
    assert named <= classes


def test_the_contents_list_every_page():
    linked = re.findall(r"\]\(([\w/-]+\.md)\)", TEXT["README.md"])
    assert {ROOT / "docs" / link for link in linked} == set(MANUAL) - {PAGES["README.md"]}
