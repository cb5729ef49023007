"""The MLflow UI in a real browser, from the address that `risbeam ui` prints."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.running import TINY, all_runs, mlflow_client
from tests.servers import risbeam_ui

pytestmark = pytest.mark.ui

# The characters of a name that lie inside its cell, short of the ellipsis.
VISIBLE_TEXT = """link => {
    const text = document.createTreeWalker(link, NodeFilter.SHOW_TEXT).nextNode();
    const edge = link.getBoundingClientRect().right - 12, range = document.createRange();
    let length = 0;
    for (; length < text.length; length++) {
        range.setStart(text, 0);
        range.setEnd(text, length + 1);
        if (range.getBoundingClientRect().right > edge) break;
    }
    return text.data.slice(0, length);
}"""


@pytest.fixture
def page():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert program, "this test needs Chromium on the PATH, or its path in $CHROMIUM"
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.route(lambda url: "//127.0.0.1:" not in url, lambda route: route.abort())
        yield page
        browser.close()


def test_six_runs_are_told_apart_and_show_their_curves_and_pictures(run, store, tmp_path, page):
    results = run("train", *TINY, "budget.learning_rate=0.001,0.003,0.01", "seed=0,1")
    with risbeam_ui(store, tmp_path) as ui:
        page.goto(re.search(r"http://\S+", ui.log.read_text())[0])
        names = page.locator('.ag-row a[href*="/runs/"]')
        expect(names).to_have_count(6)
        for column in ("test/wsr", "val_kept/wsr_hard"):
            expect(page.get_by_role("columnheader", name=column).first).to_be_visible()
        shown = {name.evaluate(VISIBLE_TEXT) for name in names.all()}
        assert len(shown) == 6 and all("| dqnn N=4 b=2" in name for name in shown)

        # As the guide compares curves.
        page.locator('label:has(input[value="CHART"])').click()
        page.get_by_placeholder("Search metric charts").fill("val/wsr_hard")
        lines = page.locator(".js-plotly-plot .scatterlayer .js-line")
        expect(lines).to_have_count(12)  # MLflow draws each curve as it is, and smoothed.
        drawn = lines.first.evaluate("line => line.closest('.js-plotly-plot').data.map(d => d.x)")
        assert drawn == [[0, 1]] * 12

        page.locator(f'.ag-row a[href$="{results[0]["run_id"]}"]').click()
        page.get_by_role("tab", name="Model metrics").click()
        expect(page.locator(".js-plotly-plot .scatterlayer .js-line").first).to_be_attached()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("quantizer.png").first.click()
        expect(page.get_by_alt_text("quantizer.png")).to_have_js_property("naturalWidth", 660)


def test_an_idqnn_is_a_row_like_a_dqnn_and_its_study_shows_the_winner(run, store, tmp_path, page):
    dqnn, idqnn = (result["run_id"] for result in run("train", *TINY, "model=dqnn,idqnn"))
    (study,) = run("calibrate", *TINY, "study.max_trials=3")
    penalty = str(study["trials"][1]["params"]["lambda"])
    page.set_default_timeout(60_000)

    def follow(name):
        """In this tab; a click would open another."""
        page.goto(page.get_by_role("link", name=name).evaluate("link => link.href"))

    with risbeam_ui(store, tmp_path) as ui:
        table = re.search(r"http://\S+", ui.log.read_text())[0]
        page.goto(table)
        for column in ("model.c", "model.lambda", "risbeam.winner"):
            expect(page.get_by_role("columnheader", name=column).first).to_be_visible()
        search = page.get_by_placeholder("metrics.rmse")
        search.fill("tags.`risbeam.kind` = 'train'")
        search.press("Enter")
        expect(page.locator('.ag-row a[href*="/runs/"]')).to_have_count(2)
        expect(page.locator(".ag-row").get_by_text(penalty)).to_be_visible()
        expect(page.locator(".ag-row").get_by_text("0.0", exact=True)).to_be_visible()

        experiment = re.search(r"experiments/(\d+)", table)[1]
        compare = f'/#/compare-runs?runs=["{dqnn}","{idqnn}"]&experiments=["{experiment}"]'
        page.goto(table.partition("/#")[0] + compare)
        cells = page.locator("tr", has=page.get_by_text("model.lambda", exact=True)).locator("td")
        expect(cells).to_have_text(["0.0", penalty])

        for run_id in (dqnn, idqnn):
            page.goto(f"{table.partition('?')[0]}/{run_id}")
            page.get_by_role("tab", name="Model metrics").click()
            expect(page.locator(".js-plotly-plot .scatterlayer .js-line").first).to_be_attached()
        page.get_by_role("tab", name="Artifacts").click()
        for name in ("config.yaml", "quantizer.png"):
            expect(page.get_by_text(name).first).to_be_visible()

        page.get_by_role("tab", name="Overview").click()
        follow("its calibration of lambda")
        expect(page.get_by_text("its 3 trials. Algorithm 2 pre-trains")).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("trials.csv").first).to_be_visible()
        page.get_by_text("history.png").first.click()
        expect(page.get_by_alt_text("history.png")).to_have_js_property("naturalWidth", 600)
        page.get_by_role("tab", name="Overview").click()
        follow(re.compile(r"^trial \d$"))
        expect(page.get_by_text("risbeam.winner").first).to_be_visible()
        expect(page.get_by_text("risbeam rerun runs:/").first).to_be_visible()

        rows = all_runs(mlflow_client(store))
        (trial,) = (row for row in rows if row.data.tags.get("risbeam.reused_run") == idqnn)
        page.goto(f"{table.partition('?')[0]}/{trial.info.run_id}")
        follow("the run that has its weights")
        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("model.pt").first).to_be_visible()
