"""JupyterLab in a real browser: moving a control changes the plotted data to what the API gives."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
import pytest
from small_studies import feeder, night

import pevlib

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("PEVLIB_REQUIRE_BROWSER"),
    reason="no Chromium on PATH, so the panels were not tried in a browser",
)
PATIENCE_MS = 240_000
QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
]
SETTINGS = {
    "apputils-extension/notification": '{"fetchNews": "false", "checkForUpdates": false}',
    "notebook-extension/tracker": '{"windowingMode": "none"}',
}

LIGHT_PANEL = """
import ipywidgets, plotly.graph_objects as go
from pevlib.show.panel import Frame, Panel

def panel(top):
    controls = {"top": ipywidgets.Dropdown(options=[1, 2, 3], value=top, description="top")}
    return Panel(controls, lambda _, top: Frame(go.Figure(go.Scatter(y=[0, top]), {"height": 200}), "drawn"))
"""
LINES = "[...document.querySelectorAll('.pevlib-panel .js-plotly-plot')].map(plot => plot.data?.[0]?.y)"
# However fast the machine, the first widget's module misses the two seconds that anywidget gives it.
STALL = """() => {
  const create = URL.createObjectURL;
  URL.createObjectURL = blob => {
    URL.createObjectURL = create;
    for (const end = performance.now() + 2100; performance.now() < end; );
    return create(blob);
  };
}"""


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER or "chromium", args=QUIET_BROWSER)
        yield browser
        browser.close()


@contextmanager
def jupyterlab(home, browser):
    """`pevlib lab`. Yields the folder, the address, and a function that opens a notebook in the browser."""
    folder, token = home / "lab", secrets.token_hex(16)
    for name, content in SETTINGS.items():
        path = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(content)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"http://localhost:{port}"
    folders = {
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "spaces",
        "JUPYTER_RUNTIME_DIR": "run",
    }
    environment = (
        os.environ | {"JUPYTER_TOKEN": token} | {key: str(home / name) for key, name in folders.items()}
    )
    options = ["--no-browser", f"--port={port}", "--LabApp.extension_manager=readonly"]
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "pevlib", "lab", folder, *options], env=environment, stderr=log
        )
    try:
        for _ in range(600):
            if status(f"{address}/api"):
                break
            assert server.poll() is None, (home / "server.log").read_text()
            time.sleep(0.1)

        def open_notebook(name):
            page = browser.new_page(viewport={"width": 1366, "height": 900})
            page.set_default_timeout(PATIENCE_MS)
            page.goto(f"{address}/lab/workspaces/{name}/tree/{name}.ipynb?token={token}")
            page.get_by_text("| Idle").wait_for()
            return page

        yield folder, address, open_notebook
    finally:
        server.terminate()
        server.wait(30)


def status(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        return error.code
    except OSError:
        return None


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def lab(tmp_path_factory, browser):
    with jupyterlab(tmp_path_factory.mktemp("browser"), browser) as running:
        yield running


@pytest.fixture(autouse=True)
def _close_pages(browser):
    """After a failure too: a panel that is left playing would starve the next test."""
    yield
    for context in browser.contexts:
        context.close()


def write_notebook(path, *sources):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)


def run_all(page):
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu-item[data-command="runmenu:run-all"]').click()


def run_to_panel(page):
    run_all(page)
    page.locator(
        ".pevlib-panel .js-plotly-plot, .jp-OutputArea [data-mime-type$=stderr]:has-text('Traceback')"
    ).first.wait_for()
    assert page.locator(".pevlib-ready").count() == 1
    page.locator(".pevlib-panel").scroll_into_view_if_needed()
    return page


def control(page, label):
    return page.locator(".pevlib-panel .widget-inline-hbox").filter(has=page.get_by_text(label, exact=True))


def code(page):
    return page.locator(".pevlib-panel pre").inner_text()


@contextmanager
def changing(page):
    before = code(page)
    yield
    page.wait_for_function(
        "old => ![old, undefined].includes(document.querySelector('.pevlib-panel pre')?.innerText)",
        arg=before,
    )
    page.locator(".pevlib-ready").wait_for()


def drag_mu(page, share):
    """Drag μ to a share of its track. Returns the value that the panel then reports."""
    slider = control(page, "μ")
    slider.locator(".noUi-handle").hover()
    track, before = slider.locator(".noUi-base").bounding_box(), code(page)
    with changing(page):
        page.mouse.down()
        page.mouse.move(track["x"] + share * track["width"], track["y"], steps=8)
        page.wait_for_timeout(500)
        assert code(page) == before, "a slider must wait for its release"
        page.mouse.up()
    mu = float(re.search(r"mu=([^,]+)", code(page))[1])
    assert float(slider.locator(".widget-readout").inner_text()) == pytest.approx(mu, rel=1e-2)
    return mu


def plotted(page, name):
    data = page.evaluate("document.querySelector('.pevlib-panel .js-plotly-plot').data")
    return next(np.array(trace["y"]) for trace in data if trace.get("name") == name)


def test_the_slider_of_a_saved_map_moves_through_the_night(browser, tmp_path):
    study = night(feeder(rating_mva=0.5), [(4, 1, 3, 100, 200)], load=(1, 1, 0.2))
    result = pevlib.baseline(study, "uncontrolled")
    pevlib.plot.grid(study, result).write_html(tmp_path / "map.html")
    page = browser.new_page(offline=True)
    page.goto((tmp_path / "map.html").as_uri())

    def drawn():
        """Pixels on the page, and not what plotly was told: the buses' colours, red lines, the cars' width."""
        lines = page.locator(".scatterlayer .js-line[style*='rgb(196, 22, 28)']").count()
        points = page.locator(".scatterlayer .point").evaluate_all(
            "all => all.map(point => [point.style.fill, point.getBBox().width])"
        )
        return [fill for fill, _ in points[1:5]], lines, points[5][1]

    page.get_by_text("Slot from 18:30").wait_for()
    colours, overloaded, width = drawn()
    assert (colours[-1], overloaded) == ("rgb(68, 1, 84)", 1)  # the scale's lowest colour
    assert width > 20
    page.locator(".slider-grip-rect").hover()
    rail = page.locator(".slider-rail-rect").bounding_box()
    page.mouse.down()
    page.mouse.move(rail["x"] + rail["width"], rail["y"], steps=4)
    page.mouse.up()
    page.get_by_text("Slot from 19:00").wait_for()
    page.wait_for_function("document.querySelectorAll('.scatterlayer .point')[5].getBBox().width == 0")
    assert drawn()[0][-1] != colours[-1]
    assert drawn()[1] == 0
    page.locator(".scatterlayer .point").nth(3).hover(force=True)
    assert page.locator(".hovertext").text_content() == f"bus 3: {result.vm_pu[3].iloc[2]:.4f} pu"


def test_the_server_wants_its_token_and_opens_the_index_unmodified(lab):
    assert status(f"{lab[1]}/api/contents") == 403
    page = lab[2]("00_index")
    modified = page.locator(".lm-TabBar-tab.jp-mod-dirty")
    assert modified.count() == 0
    page.locator(".jp-Notebook .jp-InputPrompt").first.click()
    page.keyboard.press("b")  # adds a cell
    modified.first.wait_for()


def test_panels_draw_and_follow_their_controls_in_a_slow_browser(lab):
    def shows(*lines):
        page.wait_for_function(
            f"JSON.stringify({LINES}) == '{json.dumps(lines, separators=(',', ':'))}'", timeout=60_000
        )

    write_notebook(lab[0] / "slow.ipynb", LIGHT_PANEL, "panel(1)", "panel(2)")
    page = lab[2]("slow")
    page.evaluate(STALL)
    devtools = page.context.new_cdp_session(page)
    devtools.send("Emulation.setCPUThrottlingRate", {"rate": 2})
    run_all(page)
    shows([0, 1], [0, 2])
    devtools.send("Emulation.setCPUThrottlingRate", {"rate": 1})
    control(page, "top").locator("select").first.select_option("3")
    shows([0, 3], [0, 2])


def test_mu_moves_noa_from_a_stall_to_convergence(lab):
    page = run_to_panel(lab[2]("03_noa"))
    study = pevlib.paper_study("case14", 2)
    best = pevlib.offline(study)
    assert plotted(page, "NOA")[-1] > 1e-4
    for share, converges in ((0.7, True), (0.3, False)):
        expected = pevlib.noa(study, 16, mu=drag_mu(page, share), schedule=best)
        assert expected.converged == converges
        np.testing.assert_allclose(plotted(page, "NOA"), expected.history.rank_gap, rtol=1e-2, atol=1e-5)


def test_profile_mu_and_time_move_the_mpc_panel(lab):
    path = lab[0] / "04_mpc.ipynb"
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    (parameters,) = (cell.source for cell in cells if "parameters" in cell.metadata.get("tags", []))
    (panel,) = (cell.source for cell in cells if "explore.mpc" in cell.source)
    write_notebook(path, parameters, "import pevlib", panel)  # nbval runs the other cells
    page = run_to_panel(lab[2]("04_mpc"))
    before = plotted(page, "applied in the end")

    with changing(page):
        control(page, "profile").locator("select").select_option("3")
    study = pevlib.paper_study("case14", 3)
    online = pevlib.mpc(study)
    assert not np.allclose(plotted(page, "applied in the end"), before, atol=0.1)
    np.testing.assert_allclose(plotted(page, "applied in the end")[:-1], online.totals.charging_mw, atol=1e-3)
    np.testing.assert_allclose(
        plotted(page, "planned now")[:-1], online.planned_kw.iloc[5].dropna() / 1e3, atol=1e-3
    )

    expected = pevlib.noa(study, 5, mu=drag_mu(page, 0.3), schedule=online)
    assert not expected.converged
    np.testing.assert_allclose(plotted(page, "NOA"), expected.history.rank_gap, rtol=1e-2, atol=1e-5)

    with changing(page):
        page.locator(".pevlib-panel .widget-play button").first.click()
    assert len(plotted(page, "applied so far")) > 5 + 2


def test_a_change_in_the_middle_of_a_solve_cancels_it(lab):
    write_notebook(lab[0] / "cancel.ipynb", "import pevlib\npevlib.explore.mpc('case9', seed=7)")
    page, cache = run_to_panel(lab[2]("cancel")), Path(os.environ["XDG_CACHE_HOME"])
    nights, network = set(cache.rglob("*.entry")), control(page, "network").locator("select")

    with changing(page):
        network.select_option("case118mod")
        page.locator(".pevlib-busy").wait_for()
        page.wait_for_function("getComputedStyle(document.querySelector('.js-plotly-plot')).opacity == 0.35")
        network.select_option("case14")
    assert len(set(cache.rglob("*.entry")) - nights) == 1, "the night that was left must not be finished"
    online = pevlib.cached(pevlib.mpc, pevlib.paper_study("case14", 2, seed=7))
    np.testing.assert_allclose(plotted(page, "applied in the end")[:-1], online.totals.charging_mw, atol=1e-3)
    page.wait_for_function("getComputedStyle(document.querySelector('.js-plotly-plot')).opacity == 1")
