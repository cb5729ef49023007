"""Figures that a sweep file names, against the values of `risbeam.results()`."""

import csv
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import risbeam
from risbeam.networks.operations import operation_count
from risbeam.report.build import report_sections
from risbeam.report.latex import latex_text, table_latex
from risbeam.report.styles import styles_for
from risbeam.store.folder import Store
from tests.running import EXAMPLES, TINY

AWKWARD = {"random": "A & B_1 100%", "ao": "<b>", "idqnn": "=1+1"}
JOBS = [
    "evaluate method=random,ao system.power_dbm=-5,5 seed=0,1",
    "train model=idqnn model.lambda=0.3 train_at.power_dbm=5 system.power_dbm=-5,5",
]
FIGURES = {
    "power": {"x": "system.power_dbm", "y": "test/min_rate", "labels": AWKWARD, "width": 2},
    "bars": {"kind": "bars", "where": {"system.power_dbm": 5}, "order": ["ao"], "yscale": "log"},
    "users": {"kind": "cdf", "columns": "system.power_dbm", "xlabel": r"$R_k$, 5 $"},
    "learning": {"kind": "training", "y": ["train/loss", "val/wsr_hard"]},
    "cost": {"kind": "table", "x": "system.power_dbm", "labels": AWKWARD, "width": 2},
}


def write_sweep(folder, figures):
    path = Path(folder, "mine.yaml")
    path.write_text(
        yaml.safe_dump({"shared": [*TINY], "jobs": JOBS, "figures": figures}, sort_keys=False)
    )
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    store = f"store={folder}/store"
    risbeam.run("sweep", str(write_sweep(folder, {})), store)
    write_sweep(folder, FIGURES)
    risbeam.run("report", store, f"out={folder}/report")
    return folder


def rows(folder, name):
    with (folder / "report" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def table(folder):
    table = risbeam.results(folder / "store", "mine")
    return table.assign(scheme=table["method"].fillna(table["model"]))


def test_curves_hold_the_means_over_seeds_under_the_users_labels(folder, table):
    means = table.groupby(["scheme", "system.power_dbm"])["test/min_rate"].mean()
    found = rows(folder, "power")
    assert {row["label"] for row in found} == {"A & B_1 100%", "<b>", "'=1+1"} and len(found) == 6
    for row in found:
        expected = means[row["series"], float(row["transmit power (dBm)"])]
        assert float(row["lowest user's rate (bit/s/Hz)"]) == pytest.approx(expected, rel=1e-10)


def test_bars_follow_the_order_and_the_filter(folder, table):
    means = table[table["system.power_dbm"] == 5].groupby("scheme")["test/wsr"].mean()
    found = {row["series"]: float(row["WSR (bit/s/Hz)"]) for row in rows(folder, "bars")}
    assert found == pytest.approx(dict(means)) and next(iter(found)) == "ao"


def test_a_cdf_is_that_of_the_stored_rates(folder, table):
    runs = table[(table["scheme"] == "ao") & (table["system.power_dbm"] == 5)]["run_id"]
    rates = [np.load(folder / f"store/artifacts/{run}/artifacts/test_rates.npy") for run in runs]
    own = [r for r in rows(folder, "users") if (r["series"], r["panel"]) == ("ao", "5 dBm")]
    (middle,) = (float(row["$R_k$, 5 $"]) for row in own if row["CDF"] == "0.5")
    assert middle == pytest.approx(np.median(rates))


def test_a_network_has_one_training_curve_however_often_it_was_tested(folder):
    (run,) = (run for run in Store(folder / "store").runs() if run.history)
    expected = [epoch[name] for name in ("train/loss", "val/wsr_hard") for epoch in run.history]
    assert [float(row["value"]) for row in rows(folder, "learning")] == pytest.approx(expected)


def test_the_complexity_table_has_the_costs_of_results(folder, table):
    row = next(row for row in rows(folder, "cost") if row["method"] == "'=1+1")
    ((_, run),) = table[(table["scheme"] == "idqnn") & (table["system.power_dbm"] == -5)].iterrows()
    columns = {"training (s)": "training_seconds", "time per channel (s)": "seconds_per_channel"}
    for column, name in (columns | {"weights": "weights", "operations": "operations"}).items():
        assert float(row[column]) == pytest.approx(run[name]) and run[name] > 0
    # H = 20: 676 H^2 in the layers, 48 inputs to 32 H units, and a little for each unit.
    assert 301_120 < run["operations"] < 1.02 * 301_120
    assert len(rows(folder, "mine_smoke_complexity")) == 3


def test_a_complex_product_counts_four_times():
    class Product:
        def solve(self, channels, link, seed):
            return channels.Hr @ channels.G

    channels = risbeam.Channels(torch.ones(2, 5, 3) * 1j, torch.ones(2, 7, 5) * 1j)
    assert operation_count(Product(), channels, None) == 4 * 7 * 5 * 3


def test_times_from_two_machines_say_so(folder, tmp_path):
    store = Store(shutil.copytree(folder / "store", tmp_path / "store"))
    assert "were measured on" in report_sections(store)[0].tables[-1].note
    store.save_run(replace(store.runs()[0], machine="another"))
    assert "not measured on one machine" in report_sections(store)[0].tables[-1].note


def test_the_page_needs_no_other_file_and_links_to_the_runs(folder, table):
    page = (folder / "report" / "index.html").read_text()
    assert "<td>&lt;b&gt;</td>" in page and 'download="power.pdf"' in page
    assert all(
        re.match("#|data:|http://127.0.0.1:5000/", to)
        for to in re.findall('(?:href|src)="(.{30})', page)
    )
    assert all(f"/#/runs/{run}" in page for run in table["run_id"])


def test_latex_gets_formulas_and_nothing_else_unescaped():
    assert latex_text(r"$\eta$ & $\input{x}$ λ", {r"$\eta$"}) == (
        r"$\eta$ \& \$\textbackslash{}input\{x\}\$ $\lambda$"
    )


def test_python_gives_the_figure_with_changes_and_saves_it_without_type_3(folder, tmp_path):
    options = {"colors": {"ao": "red"}, "ylim": (0, 9), "labels": {"ao": r"$\eta$", "random": "$"}}
    figure = risbeam.figure("mine", "power", store=folder / "store", **options)
    texts = {text.get_text(): text.get_parse_math() for text in figure.legends[0].get_texts()}
    assert texts == {r"$\eta$": True, "$": False, "I-DQNN": False} and not figure.texts
    assert figure.axes[0].get_ylim() == (0, 9) and figure.get_figwidth() == 7.13
    assert figure.axes[0].lines[0].get_color() == "red"
    figure.savefig(tmp_path / "own.pdf")
    contents = (tmp_path / "own.pdf").read_bytes()
    assert b"/Type3" not in contents and b"/FontFile2" in contents


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "power_dbm"}, "no key power_dbm; did you mean system.power_dbm?"),
        ({"x": "seed", "y": "test/minrate"}, "did you mean test/min_rate?"),
        ({"x": "seed", "labels": {"randm": "R"}}, "no series randm; did you mean random?"),
        ({"x": "seed", "lables": {}}, "did you mean labels?"),
        ({"x": "seed", "colors": {"ao": None}}, "put quotes around one with a #"),
        ({"x": "seed", "markers": {"ao": "oo"}}, "markers.ao is not a marker"),
        ({"x": "seed", "xlabel": r"$\nosuch$"}, "not a formula"),
        ({"x": "seed", "xlabel": "$\theta$"}, "a backslash between double quotes"),
        ({"x": "seed", "title": "T"}, "no option title"),
        ({"x": "seed", "order": ["Ours"]}, "no series Ours; choose from ao, idqnn, random"),
        ({"x": "seed", "width": 3.5}, "width cannot be 3.5"),
        ({"x": "seed", "where": {"method": ["ao", "randm"]}}, "did you mean random?"),
        ({"x": "seed", "where": {"system.power_dbm": 7}}, "power_dbm=7; choose from -5, 5"),
        ({"kind": "site"}, "kind must be one of curves"),
        ({"x": "seed", "automatic": True}, "no option automatic"),
        ({"kind": "cdf", "y": "weights"}, "for a CDF"),
        ({"kind": "training", "y": "test/wsr"}, "logged at each epoch"),
    ],
)
def test_a_wrong_name_is_refused_before_any_job_and_afterwards(
    folder, run, store, options, message
):
    with pytest.raises(risbeam.InputError, match=re.escape(message)):
        run("sweep", str(write_sweep(".", {"wrong": options})))
    assert not (store / "records").exists()
    with pytest.raises(risbeam.InputError, match=re.escape(message)):
        risbeam.figure("mine", store=folder / "store", **options)


def test_solutions_each_get_their_own_colour_and_marker():
    styles = styles_for(["search", *(f"file{number} (best W)" for number in range(5))]).values()
    assert len({style.colour for style in styles}) == len({style.marker for style in styles}) == 6


@pytest.mark.slow
def test_a_bare_command_gets_a_short_heading_and_short_file_names(run, store):
    run("evaluate", *TINY[:3], "method=random", "system.power_dbm=-5,5")
    run("report")
    page = Path("report/index.html").read_text()
    assert ">evaluate random by power_dbm</h2>" in page and "evaluate_power_dbm_quick.pdf" in page
    assert [path.name for path in Path("report").glob("*.pdf")] == ["evaluate_power_dbm_quick.pdf"]


@pytest.mark.slow
def test_an_extended_search_for_c_is_drawn_once(run, store):
    for trials in (2, 3):
        run("search-c", *TINY, "study=tpe", f"study.max_trials={trials}")
    (history,) = (
        p for s in report_sections(Store(store)) for p in s.pictures if "history" in p.name
    )
    assert "3 trials" in history.caption


@pytest.mark.slow
def test_the_example_and_awkward_labels_compile_in_ieeetran(folder, run):
    run("sweep", str(EXAMPLES / "my_paper.yaml"), *TINY[1:])
    run("report")
    example = yaml.safe_load((EXAMPLES / "my_paper.yaml").read_text())["figures"]
    for place, names in ((Path("report"), example), (folder / "report", FIGURES)):
        inputs = "".join(rf"\input{{{name}}}" for name in names)
        text = rf"\documentclass{{IEEEtran}}\usepackage{{graphicx}}\begin{{document}}a{inputs}"
        (place / "paper.tex").write_text(text + r"\end{document}")
        subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=place, check=True)
        assert "Overfull" not in (place / "paper.log").read_text(errors="replace")


@pytest.mark.slow
@pytest.mark.parametrize("slip", ["{x: seed, where: {system.elements: 99}}", "{x: [}"])
def test_a_bad_figure_fails_the_report_only_after_the_rest_is_written(
    folder, tmp_path, request, slip
):
    store, path = Store(folder / "store"), folder / "mine.yaml"
    request.addfinalizer(lambda: write_sweep(folder, FIGURES))
    path.write_text(f"figures:\n  bad: {slip}\n  good: {{kind: table, caption: 'At $N \\le 8$'}}")
    parsed = "where" in slip
    cause = "figure bad of mine: where: no job has" if parsed else "mine.yaml: line 2"
    with pytest.raises(risbeam.InputError, match=cause):
        risbeam.run("report", f"store={store.root}", f"out={tmp_path}/out")
    page = (tmp_path / "out/index.html").read_text()
    assert "mine_smoke.pdf" in page
    assert ('<a href="#good">good</a>' in page and "At N ≤ 8" in page) == parsed
    assert risbeam.figure("mine", store=store.root, x="system.power_dbm").axes


@pytest.mark.slow
def test_tables_and_symbols_fit_one_column_of_ieeetran(folder, tmp_path):
    labels = {"ao": "Δ ≥ $θ$ $a&b$ $\\mathbb{E}$", "random": "random"}
    figures = {
        "plain": {"kind": "table", "where": {"system.power_dbm": 5}, "caption": r"$a \le b$"},
        "long": {"kind": "table", "labels": {"ao": "a long name " * 5}},
        "gain": {"x": "system.power_dbm", "differences": True, "labels": labels},
    }
    sections = report_sections(Store(folder / "store"), lambda *_: figures)
    tables = [table for section in sections[:2] for table in section.tables]
    start = r"\documentclass{IEEEtran}\usepackage{graphicx,amssymb}\begin{document}a"
    text = start + "".join(map(table_latex, tables)) + r"\end{document}"
    (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=tmp_path, check=True)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert "Overfull" not in log and re.findall(r"Table (\w+) was shrunk", log) == ["long"]
