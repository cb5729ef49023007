"""What the options of a named figure do, on made-up results."""

from dataclasses import replace

import pytest

from risbeam.report.build import report_sections
from risbeam.report.captions import machine_note
from risbeam.report.drawing.plots import figure_of
from risbeam.report.latex import latex_text, table_latex
from risbeam.report.results import load_results
from risbeam.report.tables import Table, to_csv
from risbeam.report.wording import readable
from tests.report.synthetic import curves, grid

N, POWER = "system.elements", "system.power_dbm"


@pytest.fixture
def named(made):
    """The section of one figure. BCD gets N + seed, and DQNN twice that."""
    jobs = [
        made.job(method, gain * (p[N] + p["seed"]), p, metrics={"cost": p[N] + 2 * p["seed"] - 8})
        for method, gain in (("bcd", 1), ("dqnn", 2))
        for p in grid({N: [8, 16], "seed": [0, 1]})
    ]
    made.launch(jobs)

    def section(name="f", **options):
        return report_sections(made.store, lambda *_: {name: options})[0]

    return section


def test_a_metric_on_the_x_axis_is_averaged_over_the_seeds(named):
    (chart,) = named(x="cost", series="method").pictures
    assert curves(chart) == {"bcd": {1: 8.5, 9: 16.5}, "dqnn": {1: 17, 9: 33}}


def test_seeds_that_where_lists_are_averaged(named):
    (chart,) = named(x=N, where={"seed": [0, 1], "method": "BCD"}).pictures
    assert curves(chart) == {"bcd": {8: 8.5, 16: 16.5}}


def test_where_keeps_only_named_methods_but_keeps_jobs_without_a_setting(made, named):
    assert [*curves(named(x=N, where={"model.c": 1}).pictures[0])] == ["dqnn", "bcd"]
    made.launch([made.job("greedy", 1, {"solution": "greedy.npz"})])
    assert [*curves(named(x=N, where={"solution": "greedy.npz"}).pictures[0])] == ["greedy"]


def test_a_log_axis_refuses_zero_and_labels_a_short_range(named):
    (problem,) = named(x=N, y="cost", yscale="log", where={"seed": 0}).problems
    assert problem.startswith("figure f of mine: yscale: log cannot show y = 0")
    (panel,) = figure_of(named(x=N, xscale="log").pictures[0]).axes
    assert panel.get_xscale() == "log" and [*panel.get_xticks()] == [8, 16]


def test_the_references_and_the_strip_go_with_the_first_of_two_metrics(named):
    options = {"ylabel": ["r", "r"], "reference": {"Smith": [[8, 3]]}, "unserved": True}
    (chart,) = named(x=N, y=["test/wsr", "cost"], where={"method": "bcd"}, **options).pictures
    assert curves(chart) == {
        "bcd, r, test/wsr": {8: 8.5, 16: 16.5},
        "Smith, r, test/wsr": {8: 3},
        "bcd, r, cost": {8: 1, 16: 9},
    }
    _, _, cost = figure_of(chart).axes
    assert chart.points[-1].y.low < -3 and cost.get_ylim()[0] > -1


def test_a_figure_without_points_says_why(named):
    (problem,) = named(x=N, min_points=3).problems
    assert "no job has test/wsr at 3 values of x" in problem


def test_differences_have_labels_and_the_unit_and_hide_constant_columns(named):
    (table,) = named(x=N, rows="seed", labels={"dqnn": "Ours"}, differences=True).tables
    assert table.header[:4] == ["method", "panel", "elements N", "difference"]
    assert table.texts[-1] == ("Ours", "seed = 1", "16", "17.000") and "minus BCD" in table.note
    assert to_csv(table).splitlines()[1].startswith("dqnn,bcd,2,smoke,0,8,8,")
    assert "Differences in cost," in named(x=N, y="cost", differences=True).tables[0].note


def test_the_legends_names_choose_series_and_title_panels(named):
    options = {"labels": {"DQNN": "Ours"}, "order": ["BCD", "Ours"], "colors": {"Ours": "red"}}
    (chart,) = named(x=N, columns="method", **options).pictures
    assert [style.label for style in chart.styles.values()] == ["BCD", "Ours"]
    assert {point.column for point in chart.points} == {"BCD", "Ours"}
    assert chart.styles["dqnn"].colour == "red"


def test_a_name_that_is_taken_is_reported(named):
    assert named("results", x=N).notes[0].endswith("its files are named results-2.")


def test_the_sweep_that_ran_last_comes_first(made):
    for seed, name in enumerate("aba"):
        made.launch([made.job("bcd", 1, {"seed": seed})], name, figures={name: {"kind": "bars"}})
    titles = [section.title for section in report_sections(made.store)]
    assert titles[:4] == ["a: your figures", "b: your figures", "a", "b"]


def test_a_gpu_does_not_make_another_machine(made, named):
    def timed(job):
        trained = job["method"] == "dqnn"
        machine = "Xeon (host ab12), threads: 1" + ", trained on H100" * trained
        cost = {"training_seconds": 1.0} if trained else {}
        return replace(job, run=replace(job.run, machine=machine, seconds_per_channel=1, cost=cost))

    jobs = [*map(timed, load_results(made.store))]
    assert machine_note(jobs, ["seconds_per_channel", "training_seconds"]) == (
        "Times were measured on Xeon, threads: 1. The networks were trained on H100."
    )


def test_the_numbers_of_a_column_have_equal_decimals():
    rows = [[5.0, 1.5, 1e-7], [10.0, 0.123456, 0.25], [None, 12.0, 3.0]]
    assert Table("t", "", "abc", rows, width=1).texts == [
        ("5", "1.50", "1.00e-07"), ("10", "0.12", "2.50e-01"), ("", "12.00", "3.00e+00")
    ]  # fmt: skip


def test_symbols_become_commands_for_latex_and_letters_for_the_page():
    assert latex_text("Δ≥ $θ&b$", {"$θ&b$"}) == r"$\Delta$$\geq$ ${\theta}\&b$"
    formulas = [r"$\eta=5\%$", r"$\frac{a}{b}$"]
    assert readable(" ".join(formulas), formulas) == r"η=5% $\frac{a}{b}$"


def test_csi_is_a_dimension_of_a_sweep(made):
    def job(csi, power):
        key, facts, _ = made.job("bcd", power + len(csi), {POWER: power} | csi)
        return key, facts, {POWER: power, "csi": csi.get("csi.name", "perfect")}

    made.launch([job(csi, power) for csi in ({}, {"csi.name": "pilots"}) for power in (2, 4)])
    pictures = made.pictures()
    assert curves(pictures["mine_smoke_together"]) == {
        "bcd (csi = perfect)": {2: 2, 4: 4},
        "bcd (csi = pilots)": {2: 3, 4: 5},
    }
    assert "K = 2, CSI = pilots." in pictures["mine_smoke-2"].caption


def test_checkpoints_are_named_by_their_files(made):
    made.launch([made.job(f"checkpoint {n}", 1, {"checkpoint": f"net{n}.pt"}) for n in "12"])
    assert [*curves(made.pictures()["mine_smoke"])] == [
        "checkpoint 1 (net1.pt)",
        "checkpoint 2 (net2.pt)",
    ]


def test_a_sweep_for_the_least_power_leads_with_the_power(made):
    metrics = {"test/power_mw": 2.0, "test/objective": -3.0}
    keys = grid({N: [8, 16], "objective": ["min_power"]})
    made.launch([made.job("bcd", 1, each, metrics=metrics) for each in keys])
    labels = [chart.y_label for chart in made.pictures().values()]
    assert labels[:2] == ["power sent (mW)", "WSR (bit/s/Hz)"]


def test_a_coordinate_says_whose_it_is_and_a_caption_has_words(made):
    fixed = {"data.validation_samples": [30], "system.rician_factor": [3.0]}
    made.launch([made.job("bcd", 1, each) for each in grid({"system.ris.x": [1, 2]} | fixed)])
    (chart,) = made.pictures().values()
    assert chart.x_label == "ris.x (m)" and "η = 0, rician factor = 3. " in chart.caption


def test_whiskers_that_overlap_stand_side_by_side(named):
    (panel,) = figure_of(named(x=N).pictures[0]).axes
    ends = [own.get_transform().transform(own.get_segments()[0]) for own in panel.collections]
    assert len({round(end[0, 0]) for end in ends}) == len(ends) == 2
    assert all([*line.get_xdata()] == [8, 16] for line in panel.lines)


def test_a_table_has_the_median_time_in_a_unit_that_suits_it(made):
    times = {"bcd": [2e-3, 3e-3, 0.5], "ao": [0.04] * 3}
    made.launch(
        [
            made.job(method, 1, {"seed": seed}, metrics={"seconds_per_channel": time})
            for method in times
            for seed, time in enumerate(times[method])
        ]
    )
    figures = {"t": {"kind": "table", "y": "seconds_per_channel"}}
    (table,) = report_sections(made.store, lambda *_: figures)[0].tables
    assert table.header[1] == "time per channel (ms)" and table.bold == {(1, 1)}
    assert table.texts == [("AO", "40"), ("BCD", "3")]
    assert to_csv(table).splitlines() == ["method,time per channel (s)", "AO,0.04", "BCD,0.003"]


def test_only_marked_parts_of_a_users_text_are_latex(named):
    labels = {"bcd": r"A \cite{a}", "dqnn": r"B <tex>\cite{b_1}</tex>"}
    text = table_latex(named(kind="table", x=N, labels=labels).tables[0])
    assert r"A \textbackslash{}cite\{a\}" in text and r"B \cite{b_1} &" in text
    assert "\\cite" not in latex_text(labels["dqnn"])
