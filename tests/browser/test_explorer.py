"""The explorer in JupyterLab, in a real Chromium. Set SCREENSHOT to a path to keep a picture."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from cases import ROOT

pytestmark = pytest.mark.browser


@pytest.fixture
def lab(tmp_path):
    shutil.copy(ROOT / "notebooks" / "11_explorer.ipynb", tmp_path)
    token, runtime = secrets.token_hex(), tmp_path / ".runtime"
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1"]
    command += [f"--IdentityProvider.token={token}", "--LabApp.news_url="]
    command += ["--LabApp.extension_manager=readonly", "--LabApp.expose_app_in_browser=True"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    private = {"JUPYTER_RUNTIME_DIR": str(runtime), "JUPYTER_CONFIG_DIR": str(tmp_path / ".config")}
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | private) as server:
        try:
            for _ in range(300):
                if found := [x for x in runtime.glob("jpserver-*.json") if x.stat().st_size]:
                    break
                time.sleep(0.1)
            port = json.loads(found[0].read_text())["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/11_explorer.ipynb?token={token}"
        finally:
            server.terminate()


def test_sliders_drive_the_explorer(lab, chromium):
    from playwright.sync_api import expect

    page = chromium.new_page(viewport={"width": 1280, "height": 1700})
    page.goto(lab)
    page.get_by_text("| Idle").wait_for(timeout=60_000)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    message = page.locator(".widget-html-content")
    expect(message).to_contain_text("9,092.40", timeout=60_000)
    picture = page.locator("img.widget-image")
    before = picture.get_attribute("src")

    box = page.locator(".widget-vbox").bounding_box()
    readouts = page.locator(".widget-readout").all()
    assert len(readouts) == 10
    for readout in readouts:
        place = readout.bounding_box()
        assert place["x"] + place["width"] <= box["x"] + box["width"]
        assert readout.evaluate("x => x.scrollWidth <= x.clientWidth")

    def handle(label):
        return page.locator(".widget-slider", has_text=label).locator(".noUi-handle")

    page.locator(".widget-dropdown select").select_option("binary_endowment")
    expect(message).not_to_contain_text("9,092.40")
    for _ in range(6):
        handle("Adjustment").press("ArrowRight")
    expect(message).to_contain_text("9,288.03")
    expect(picture).not_to_have_attribute("src", before)
    if path := os.environ.get("SCREENSHOT"):
        without_pop_ups = ".Toastify { display: none }"
        page.set_viewport_size({"width": 1440, "height": 1700})
        page.locator(".widget-vbox").screenshot(path=path, style=without_pop_ups)

    page.locator(".widget-dropdown select").select_option("pension")
    expect(page.locator(".widget-slider", has_text="Benefit")).to_contain_text("20,000")

    handle("Age at issue").press("End")
    handle("Term").press("End")
    expect(message).to_contain_text("must be below 120")
    expect(picture).to_be_hidden()
    page.close()
