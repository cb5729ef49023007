import csv
import re
import shutil
from pathlib import Path

import pytest

from risbeam.report.build import report_sections
from risbeam.report.latex import table_latex
from risbeam.report.paper.claim_tables import claims_section
from risbeam.report.results import load_results
from risbeam.report.tables import Table, to_csv
from risbeam.store.folder import Store
from tests.report.synthetic import curves
from tests.running import SMALL_DATA, TINY


def rows(name):
    with Path("report", name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def claim(store, start):
    table = claims_section(load_results(Store(store))).tables[1]
    row = next(row for row in table.rows if row[0].startswith(start))
    return dict(zip(table.header, row, strict=True))


@pytest.mark.slow
def test_the_papers_parts_give_their_figures_tables_and_claims(risbeam, result_of, store):
    small = (*TINY, "system.bits=2", "+model.backbone_options.width=0.1")
    for part in ("c_search", "lambda_calibration"):
        result_of("sweep", part, *small)
    result_of("sweep", "convergence", *TINY, "system.bits=2,null")
    assert risbeam("report", f"store={store}", "out=report").code == 0
    for name in ("c_search_smoke", "lambda_calibration_smoke", "convergence_smoke", "f_cons"):
        assert Path(f"report/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"report/{name}.png").exists() and rows(f"{name}.csv")
    assert len({(p["series"], p["panel"]) for p in rows("convergence_smoke.csv")}) == 8
    (row,) = rows("lambda_smoke.csv")
    assert float(row["lambda"]) == pytest.approx(
        0.1 * float(row["soft WSR_c"]) / float(row["f_cons"]), rel=1e-4
    )
    (ringed,) = (point for point in rows("lambda_calibration_smoke.csv") if point["ringed"])
    assert float(ringed["penalty λ"]) == pytest.approx(float(row["lambda"]), rel=1e-5)
    # H = 20: 676 H^2, and 48 inputs to 32 H units more.
    counts = {
        row["method"]: (row["paper's count"], row["with the input layer"])
        for row in rows("operations_smoke.csv")
    }
    assert counts["dqnn"] == ("270400", "301120") and counts["dqnn (width=0.1)"] == ("", "")
    assert {claim["verdict"] for claim in rows("claims_smoke.csv")} == {
        "not settled at this budget"
    }
    assert not re.search(r'src="(?!data:)|<link|<script', Path("report/index.html").read_text())


@pytest.mark.slow
def test_a_half_finished_sweep_gives_what_there_is_per_budget(risbeam, store):
    Path("wsr_vs_power.yaml").write_text(
        "shared: ['system.power_dbm=0,5']\n"
        "jobs: ['evaluate method=random,search', 'train budget.learning_rate=1e30']"
    )
    sweep = ("sweep", "wsr_vs_power.yaml", f"store={store}", "out=results.json")
    assert risbeam(*sweep, *TINY).code == 1
    assert risbeam(*sweep, *TINY, "budget=quick", "budget.learning_rate=1e-3").code == 0
    assert "Missing 2 of 6 jobs" in risbeam("report", f"store={store}", "out=report").out
    page = Path("report/index.html").read_text()
    assert "failed: dqnn N=4 b=2 0dBm" in page
    assert page.count("INCOMPLETE: 2 of its sweep&#39;s jobs") == 1
    smoke, quick = rows("wsr_vs_power_smoke.csv"), rows("wsr_vs_power_quick.csv")
    assert {point["series"] for point in smoke} == {"random", "search"}
    assert {point["series"] for point in quick} == {"random", "search", "dqnn"}
    wsr = {(p["series"], p["transmit power (dBm)"]): float(p["WSR (bit/s/Hz)"]) for p in smoke}
    difference = rows("wsr_vs_power_smoke_differences.csv")[0]
    assert (difference["method"], difference["minus"]) == ("search", "random")
    assert float(difference["difference"]) == pytest.approx(
        wsr["search", "0"] - wsr["random", "0"], abs=1e-4
    )


@pytest.mark.slow
def test_a_dB_claim_is_measured_from_the_runs(result_of, store):
    words = ("data.test_samples=30", "method=bcd", "system.bits=2,null", "system.power_dbm=0,5")
    results = result_of("evaluate", "-m", *words)
    _, hard, low, high = (result["metrics"]["test/wsr"] for result in results)
    gap = claim(store, "BCD's gap")
    assert gap["ours"] == pytest.approx(5 * (high - hard) / (high - low), rel=1e-4)
    assert gap["measured on"] == "users drawn anew; N = 50; 0, 5 dBm; seed 0; no training"


@pytest.mark.slow
def test_a_claim_needs_the_papers_network_and_all_its_sizes(result_of, store):
    gain, at_20 = "I-DQNN's gain over BCD, b = 2, mean", (*TINY, "system.elements=20")
    result_of("evaluate", "method=bcd", *at_20)
    result_of("train", "model=idqnn", "+model.backbone_options.width=0.05", *at_20)
    assert claim(store, gain)["because"].startswith("no runs to measure it on;")
    result_of("train", "model=idqnn", *at_20)
    assert claim(store, gain)["because"].startswith("no runs at N = 40, N = 60, N = 80, N = 100;")


@pytest.mark.slow
def test_a_users_sweep_gets_a_curve_for_each_variant(risbeam, result_of, store):
    Path("mine.yaml").write_text("jobs: ['evaluate method.effort=1,2 system.power_dbm=0,5']")
    result_of("sweep", "mine", *TINY)
    result_of("sweep", "mine", *TINY, "fresh=again")
    risbeam("report", f"store={store}", "out=report")
    series = sorted(point["series"] for point in rows("mine_smoke.csv"))
    assert series == ["search"] * 2 + ["search (effort=2)"] * 2
    assert not [*Path("report").glob("claims*"), *Path("report").glob("quantizer*")]


@pytest.mark.slow
def test_figures_hold_what_real_jobs_scored(result_of, store):
    Path("mine.yaml").write_text("jobs: ['train optimizer=adam,sgd', 'evaluate method=random']")
    trained = result_of("sweep", "mine", *TINY, "+model.backbone_options.width=0.05")
    sized = result_of("evaluate", "-m", *TINY, "method=random", "system.users=1,3")
    adam, sgd, level, one, three = (
        pytest.approx(result["metrics"]["test/wsr"], rel=1e-5) for result in (*trained, *sized)
    )
    (users,), (optimizers,), _ = (section.pictures for section in report_sections(Store(store)))
    assert curves(optimizers) == {"dqnn": {"adam": adam, "sgd": sgd}, "random": {None: level}}
    assert "width = 0.05" in optimizers.caption
    # The default weights change with the number of users, and are no key of their own.
    assert (users.name, curves(users)) == ("evaluate_users_smoke", {"random": {1: one, 3: three}})


def test_a_store_of_format_1_is_drawn(tmp_path):
    archive = Path(__file__).parents[1] / "fixtures" / "format_1" / "store.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    methods, *studies = report_sections(Store(tmp_path / "store"))[0].pictures
    assert set(curves(methods)) == {"dqnn", "idqnn", "unfolded", "random"}
    assert [chart.x_label for chart in studies] == ["trial", "lambda", "trial", "c"]


@pytest.mark.slow
def test_names_that_users_typed_stay_text(risbeam, store):
    name = r"=<b>$\frac_&"
    Path(f"{name}.yaml").write_text("jobs: ['evaluate method=random system.power_dbm=0,5']")
    assert risbeam("sweep", f"./{name}.yaml", *SMALL_DATA, f"store={store}").code == 0
    assert risbeam("report", f"store={store}", "out=report").code == 0
    page = Path("report/index.html").read_text()
    assert "=<b>" not in page and "=&lt;b&gt;" in page
    assert rows("results.csv")[0]["sweep"] == f"'{name}"
    assert (
        r"=\textless{}b\textgreater{}\$\textbackslash{}frac\_\&"
        in Path("report/results.tex").read_text()
    )
    assert Path("report/b_frac_quick.png").exists()


def test_negative_numbers_stay_numbers():
    table = Table("", "", ["a", "b"], [[-0.5, "-x"]])
    assert to_csv(table) == "a,b\n-0.5,'-x\n"
    assert r"-0.5 & -x \\" in table_latex(table)
