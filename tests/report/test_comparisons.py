"""`rates`, `compare` and `differences: SERIES` against SciPy, on real runs."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import risbeam
from risbeam.report.build import report_sections
from risbeam.report.paper.evidence import Measurements
from risbeam.report.results import load_results
from risbeam.store.folder import Store
from tests.report.synthetic import curves
from tests.running import FILE_DATA, TINY

pytestmark = pytest.mark.slow
POWER = "system.power_dbm"
JOBS = [
    f"train model=dqnn train_at.power_dbm=5 {POWER}=-5,5 seed=0,1,2",
    f"evaluate method=random {POWER}=-5,5 seed=0,1,2",
    f"evaluate method=ao {POWER}=-5,5",
]
CITED = r"AO<tex>~\cite{wu}</tex>"
FIGURES = {
    "gain": {"x": POWER, "differences": "random", "labels": {"ao": CITED}},
    "sheet": {"kind": "table", "x": POWER, "y": "test/wsr", "differences": "ao", "digits": 2},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparisons")
    sweep = {"shared": [*TINY, "system.weights=[1,3]"], "jobs": JOBS, "figures": FIGURES}
    (folder / "mine.yaml").write_text(yaml.safe_dump(sweep))
    risbeam.run("sweep", f"{folder}/mine.yaml", f"store={folder}/store", f"archive={folder}/a.db")
    risbeam.run("report", f"store={folder}/store", f"out={folder}/report")
    return folder


def runs(folder, scheme, power=5):
    table = risbeam.results(folder / "store", "mine")
    own = (table["model"].fillna(table["method"]) == scheme) & (table[POWER] == power)
    return table[own].sort_values("seed")


def as_scipy(first, second):
    test = stats.ttest_rel(first, second)
    expected = np.mean(first) - np.mean(second), *test.confidence_interval(), test.pvalue
    return pytest.approx(expected, rel=1e-4)


def test_single_runs_are_paired_over_the_channels(folder):
    a, b = (runs(folder, scheme).iloc[0] for scheme in ("ao", "dqnn"))
    rates = [risbeam.rates(run["run_id"], folder / "store") for run in (a, b)]
    assert rates[0].shape == (40, 2)
    assert (rates[0] @ [1, 3]).mean() == pytest.approx(a["test/wsr"])
    for source in ({"store": folder / "store"}, {"archive": folder / "a.db"}):
        found = risbeam.compare(a["run_id"], b["run_id"], **source)
        assert found[:4] == as_scipy(*(own @ [1, 3] for own in rates))
        assert (found.over, found.pairs) == ("channels", 40)


@pytest.mark.parametrize("power", [-5, 5])
def test_lists_are_paired_by_their_seeds(folder, power):
    a, b, fixed = (runs(folder, scheme, power) for scheme in ("dqnn", "random", "ao"))
    found = risbeam.compare(a["run_id"], b["run_id"][::-1], folder / "store")
    assert found[:4] == as_scipy(a["test/wsr"], b["test/wsr"]) and found.over == "seeds"
    found = risbeam.compare(a["run_id"], fixed["run_id"], folder / "store")
    assert found[:4] == as_scipy(a["test/wsr"], [*fixed["test/wsr"]] * 3)


def test_unlike_seeds_and_unknown_runs_are_refused(folder):
    a, b = ([*runs(folder, scheme)["run_id"]] for scheme in ("dqnn", "random"))
    cases = {
        "paired by seed": (a[:2], b),
        "same seed": (a[:1] * 3, b),
        "no finished": (a, "0" * 32),
    }
    for message, sides in cases.items():
        with pytest.raises(risbeam.InputError, match=message):
            risbeam.compare(*sides, folder / "store")


@pytest.mark.parametrize(
    "change", ["data.seed=1", "system.rician_factor=3", "system.weights=[1,3]"]
)
def test_other_channels_and_other_objectives_are_refused(run, store, change):
    a, b = (run("evaluate", *TINY, "method=random", *own)[0]["run_id"] for own in ([], [change]))
    with pytest.raises(risbeam.InputError, match=change.partition("=")[0]):
        risbeam.compare(a, b, store)


def test_a_file_is_compared_only_on_the_same_part(run, store):
    run("channels", *FILE_DATA, "data.test_samples=100", "out=a.npz")
    (trained,) = run("train", *TINY[4:], "channels=a.npz")
    words = "evaluate", "method=random", "channels=a.npz"
    part, whole = (run(*words, f"split={split}")[0]["run_id"] for split in ("test", "all"))
    assert risbeam.compare(trained["run_id"], part, store).pairs == 10
    with pytest.raises(risbeam.InputError, match="split"):
        risbeam.compare(trained["run_id"], whole, store)


def test_another_objective_is_tested_on_its_own_values(run, store):
    words = "evaluate", *TINY, "objective=energy_efficiency", "method=random", "seed=0,1"
    results = run(*words, "archive=a.db")
    ids, means = zip(*((r["run_id"], r["metrics"]["test/objective"]) for r in results), strict=True)
    files = [store / f"artifacts/{run_id}/artifacts/test_objective.npy" for run_id in ids]
    values = [*map(np.load, files)]
    assert [own.mean() for own in values] == pytest.approx(means)
    assert risbeam.compare(*ids, store)[:4] == as_scipy(*values)
    assert risbeam.compare(*ids, archive="a.db")[:4] == as_scipy(*values)
    files[0].unlink()  # As in the stores of earlier releases.
    with pytest.raises(risbeam.InputError, match="one value of test/objective"):
        risbeam.compare(*ids, store)


def rows(folder, name):
    with (folder / "report" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "baseline"), [("gain_differences_table", "random"), ("sheet_differences", "ao")]
)
def test_differences_are_the_same_tests(folder, name, baseline):
    found = rows(folder, name)
    assert len(found) == 4
    for row in found:
        a, b = (runs(folder, m, float(row["power_dbm"])) for m in (row["method"], baseline))
        expected = as_scipy(*np.broadcast_arrays(a["test/wsr"], b["test/wsr"]))
        assert [float(row[key]) for key in ("difference", "95 % low", "95 % high", "p")] == expected


def test_python_gives_the_plot_of_the_differences(folder):
    figure = risbeam.figure("mine", "gain", store=folder / "store", differences="ao")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["DQNN", "random"]
    assert figure.axes[0].get_ylabel().startswith("difference in WSR")


def test_a_table_has_intervals_its_digits_and_the_best_in_bold(folder):
    text = (folder / "report" / "sheet.tex").read_text()
    ao = runs(folder, "ao").iloc[0]
    wsr = risbeam.rates(ao["run_id"], folder / "store") @ [1, 3]
    half = stats.sem(wsr) * stats.t.ppf(0.975, len(wsr) - 1)
    assert rf"AO & 5 & \textbf{{\boldmath {wsr.mean():.2f} $\pm$ {half:.2f}}}" in text
    assert text.count(r"\textbf") == 2


def test_a_marked_citation_reaches_latex(folder, tmp_path):
    report = shutil.copytree(folder / "report", tmp_path / "report")
    names = "gain", "gain_differences", "gain_differences_table", "sheet", "sheet_differences"
    assert all(r"AO~\cite{wu}" in (report / f"{name}.tex").read_text() for name in names[:3])
    inputs = "".join(rf"\input{{{name}}}" for name in names)
    text = rf"\documentclass{{IEEEtran}}\usepackage{{graphicx}}\begin{{document}}a{inputs}"
    (report / "paper.tex").write_text(text + r"\end{document}")
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=report, check=True)
    assert r"\citation{wu}" in (report / "paper.aux").read_text()
    figure = risbeam.figure("mine", "gain", store=folder / "store")
    assert "AO" in [text.get_text() for text in figure.legends[0].get_texts()]


def pictures(store):
    return [chart for section in report_sections(Store(store)) for chart in section.pictures]


def test_tested_checkpoints_keep_their_model_and_seed(run, store):
    trained = run("train", *TINY, "model=dqnn_plus", "seed=3,4")
    files = ",".join([f"runs:/{trained[0]['run_id']}", trained[1]["checkpoint"]])
    tests = run("evaluate", *TINY, f"checkpoint={files}", "csi.eta=0.1,0.2", "archive=a.db")
    table = risbeam.results(store).set_index("run_id").loc[[test["run_id"] for test in tests]]
    assert {*table["model"]} == {"dqnn_plus"} and sorted(table["seed"]) == [3, 3, 4, 4]
    means = table.groupby("csi.eta")["test/wsr"].mean().to_dict()
    assert curves(pictures(store)[0]) == {"dqnn_plus": pytest.approx(means)}
    (line,) = risbeam.figure(archive="a.db", x="csi.eta").axes[0].lines
    assert line.get_ydata() == pytest.approx([*means.values()])


def test_checkpoints_of_unlike_trainings_are_not_averaged(run, store):
    words = "train", *TINY, "model=dqnn_plus", "model.quantizer=gumbel"
    trained = run(*words, "system.rician_factor=3") + run(
        *words, "system.rician_factor=5", "seed=1"
    )
    files = ",".join(result["checkpoint"] for result in trained)
    run("evaluate", *TINY, f"checkpoint={files}", "system.rician_factor=1", "csi.eta=0.1,0.2")
    names = [f"dqnn_plus (quantizer=gumbel, trained at rician_factor = {k})" for k in (3, 5)]
    assert [*curves(pictures(store)[0])] == names


def test_a_tested_checkpoint_has_the_problem_of_its_test(run, store):
    run("channels", *FILE_DATA, "data.test_samples=100", "out=a.npz")
    (trained,) = run("train", *TINY[4:], "model=dqnn_plus", "channels=a.npz")
    (test,) = run("evaluate", *TINY, "system=paper", f"checkpoint={trained['checkpoint']}")
    table = risbeam.results(store).set_index("run_id")
    assert table["channels"].isna().to_dict() == {trained["run_id"]: False, test["run_id"]: True}


def test_only_networks_trained_for_the_papers_problem_are_evidence_for_it(run, store):
    (trained,) = run("train", *TINY, "model=dqnn")
    run("evaluate", *TINY, f"checkpoint={trained['checkpoint']}", "csi.eta=0.2")
    run("train", *TINY, "model=dqnn", "train_at.eta=0", "csi.eta=0.1")
    counted = Measurements(load_results(Store(store)), [], ("dqnn", "idqnn")).jobs
    assert [job.run.run_id for job in counted] == [trained["run_id"]]


def test_a_run_that_shows_reused_work_stands_for_it(run, store):
    words = *TINY, "model=dqnn_plus", "seed=3"
    (study,) = run("tune", *words, "model.c=choice(4,8)", "study.name=s", "study.max_trials=1")
    run("train", "from_study=s")
    (shown,) = (b.run_id for b in Store(store).backups() if b.tags["risbeam.kind"] == "train")
    assert shown != study["run_id"]
    assert (risbeam.rates(shown, store) == risbeam.rates(study["run_id"], store)).all()
    (test,) = run("evaluate", *TINY, f"checkpoint=runs:/{shown}", "csi.eta=0.1")
    row = risbeam.results(store).set_index("run_id").loc[test["run_id"]]
    assert (row["model"], row["seed"]) == ("dqnn_plus", 3)


def test_one_copied_checkpoint_is_not_paired_with_every_seed(run, store):
    trained = run("train", *TINY, "model=dqnn", "seed=0,1")
    shutil.copy(trained[0]["checkpoint"], "best.pt")
    (test,) = run("evaluate", *TINY, "checkpoint=best.pt")
    with pytest.raises(risbeam.InputError, match="paired by seed"):
        risbeam.compare(test["run_id"], [each["run_id"] for each in trained], store)


@pytest.mark.parametrize(
    ("key", "tested", "values"),
    [("elements", "system.elements", (4, 6)), ("eta", "csi.eta", (0, 0.1))],
)
def test_train_at_keeps_one_network_in_one_series(run, store, key, tested, values):
    jobs = ["train", f"train train_at.{key}={values[0]} {tested}={values[1]}"]
    shared = [*TINY, "model=dqnn_plus"]
    Path("mine.yaml").write_text(yaml.safe_dump({"shared": shared, "jobs": jobs}))
    run("sweep", "mine.yaml")
    (chart,) = pictures(store)
    assert {name: (*points,) for name, points in curves(chart).items()} == {"dqnn_plus": values}
    assert "trained at" in chart.caption and "null" not in chart.caption


def test_a_calibration_is_described_by_its_own_rule(run, store):
    (result,) = run("calibrate", *TINY)
    section = report_sections(Store(store))[0]
    history, table = section.pictures[0], section.tables[0]
    assert "Algorithm 2" in history.caption and "maximize" not in history.caption
    assert [(point.series[:3], point.ringed) for point in history.points] == [
        ("pre", False),
        ("fin", True),
    ]
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert row["choice"] == f"trial 1: lambda = {result['trials'][1]['params']['lambda']!r}"
    assert row["test WSR (bit/s/Hz)"].value == pytest.approx(result["metrics"]["test/wsr"])
    assert row["stopped, as"] == result["stop_reason"]
    assert table.runs == [[result["study_run_id"], result["run_id"]]]


def test_a_range_on_a_log_scale_gets_a_log_axis(run, store):
    ranges = "budget.learning_rate=tag(log,interval(1e-3,4e-3))", "model.c=interval(1,4)"
    run("tune", *TINY, *ranges, "study.max_trials=2")
    slices = {c.x_label: c.look.xscale for c in pictures(store) if "slice" in c.name}
    assert slices == {"budget.learning_rate": "log", "model.c": None}
    figure = risbeam.figure(store=store, x="budget.learning_rate", series="method", trials=True)
    assert figure.axes[0].get_xscale() == "log"
