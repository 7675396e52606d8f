"""A pytest plugin: nbval's run of a chapter also checks its figures, and a solution's is slow."""

import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from nbval.plugin import IPyNbCell, IPyNbFile

from reserving_lib.cli.check import check
from reserving_lib.cli.runs import files_in

ROOT = Path(__file__).parents[1]


class Figures(pytest.Item):
    def runtest(self):
        fresh = Path(self.parent.output.name)
        with redirect_stdout(io.StringIO()) as printed:
            files = list(files_in(fresh))
            assert files, "it wrote nothing: call p.finish(), and run all of its cells"
            check(files, fresh, ROOT / "figures")
        advice = "If that change is meant, run `make figures`."
        assert "all figures and results agree" in printed.getvalue(), printed.getvalue() + advice

    def reportinfo(self):
        return self.path, 0, f"{self.path.name}::{self.name}"


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if isinstance(collector, IPyNbFile) and collector.path.parent == ROOT / "notebooks":
        collector.output = tempfile.TemporaryDirectory()
        collector.config.add_cleanup(collector.output.cleanup)
        for item in report.result:
            if isinstance(item, IPyNbCell) and "parameters" in item.cell.metadata.get("tags", []):
                item.cell.source += f"\noutput_dir = {collector.output.name!r}"
        report.result.append(Figures.from_parent(collector, name="figures"))
    if isinstance(collector, IPyNbFile) and collector.path.parent.name == "solutions":
        collector.add_marker(pytest.mark.slow)
    return report
