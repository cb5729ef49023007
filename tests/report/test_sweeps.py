from dataclasses import replace

import pytest

from risbeam.report.build import report_sections
from risbeam.report.charts import calls_for_log_axis
from risbeam.report.drawing.plots import figure_of
from risbeam.report.wording import setting_text, value_order
from tests.report.synthetic import curves, grid

RICIAN, RATE, POWER = "system.rician_factor", "budget.learning_rate", "system.power_dbm"
M, K = "system.antennas", "system.users"


@pytest.mark.parametrize("typed", [False, True])
def test_a_number_is_a_curve_and_seeds_are_its_intervals(made, typed):
    points = grid({RICIAN: [1.0, 10.0, 100.0], "seed": [0, 1, 2]})
    made.launch([made.job("bcd", p[RICIAN] + p["seed"], p) for p in points], typed=typed)
    (chart,) = made.pictures().values()
    assert curves(chart) == {"bcd": {1: 2, 10: 11, 100: 101}}
    # Student's t for two degrees of freedom, and a standard deviation of 1.
    assert chart.points[0].y.high == pytest.approx(2 + 4.3027 / 3**0.5, abs=1e-4)
    assert (chart.name, chart.x_label, chart.look.xscale) == ("mine_smoke", RICIAN, "log")
    assert "Fixed: N = 8, M = 4, K = 2, b = 2, 5 dBm, η = 0. " in chart.caption


@pytest.mark.parametrize(
    ("values", "log"),
    [([1e-4, 1e-3, 1e-2], True), ([1, 25, 50, 75, 100], False), ([0, 1, 100], False)],
)
def test_log_axes(values, log):
    assert calls_for_log_axis(values) == log


def test_names_are_bars_and_a_method_without_the_key_is_a_level(made):
    trained = [made.job("dqnn", len(name), {"optimizer": name}) for name in ("sgd", "adamw")]
    made.launch([*trained, made.job("bcd", 7, {RICIAN: 10.0})])
    (chart,) = made.pictures().values()
    assert chart.look.kind == "bars" and curves(chart) == {
        "dqnn": {"adamw": 5, "sgd": 3},
        "bcd": {None: 7},
    }


def test_null_among_numbers_is_a_level(made):
    made.launch([made.job("bcd", bits or 9, {"system.bits": bits}) for bits in (None, 2, 1)])
    expected = {"bcd": {1: 1, 2: 2}, "bcd (continuous)": {None: 9}}
    assert curves(made.pictures()["mine_smoke"]) == expected


def test_lists_are_ordered_by_their_numbers(made):
    floors = [None, [10, 1], [2, 3], [2, 0.5]]
    made.launch([made.job("bcd", 1, {"qos.min_rates": floor}) for floor in floors])
    assert list(curves(made.pictures()["mine_smoke"])["bcd"]) == [
        "[2,0.5]", "[2,3]", "[10,1]", "null"
    ]  # fmt: skip
    assert sorted(["a", None, 10, [1], 9], key=value_order) == [9, 10, [1], "a", None]


def test_two_numbers_give_a_heat_map_too(made):
    points = grid({K: [1, 2], M: [2, 4, 8]})
    made.launch([made.job("bcd", 10 * p[M] + p[K], p) for p in points])
    chart, heat = made.pictures().values()
    assert curves(chart)["bcd (K = 2)"] == {2: 22, 4: 42, 8: 82}
    assert heat.numbers().header[1:3] == ["antennas M", "users K"]
    assert [row[1:4] for row in heat.numbers().rows] == [
        [m, k, 10 * m + k] for m in (2, 4, 8) for k in (1, 2)
    ]
    assert "Fixed: N = 8, b = 2," in heat.caption


@pytest.mark.slow
def test_with_many_keys_each_job_is_one_point_and_each_figure_says_which(made):
    points = grid(
        {RICIAN: [1, 2, 3, 4, 5], M: [2, 4, 8], K: [1, 2, 3], "system.columns": [1, 2, 4]}
    )
    made.launch([made.job("bcd", number, point) for number, point in enumerate(points)])
    charts = [chart for name, chart in made.pictures().items() if "heat" not in name]
    drawn = [(chart, point) for chart in charts for point in chart.points]
    assert len(charts) == 3 and sorted(p.y.value for _, p in drawn) == list(range(len(points)))
    for chart, point in drawn:
        own, said = points[int(point.y.value)], f"{point.series} {point.row} {chart.caption}"
        assert point.x == own[RICIAN]
        assert all(text in said for text in (f"M = {own[M]}", f"K = {own[K]}"))
        assert f"columns = {own['system.columns']}" in said


def test_methods_alone_and_seeds_alone(made):
    made.launch([made.job("bcd", 3), made.job("random", 1)], "methods")
    made.launch([made.job("ao", 1 + 2 * seed, {"seed": seed}) for seed in (0, 1)], "seeds")
    made.launch([made.job("search", 4)], "single")
    assert {name: curves(chart) for name, chart in made.pictures().items()} == {
        "seeds_smoke": {"ao": {"0": 1, "1": 3, "all": 2}},
        "methods_smoke": {"bcd": {"BCD": 3}, "random": {"random": 1}},
    }


def test_a_later_launch_adds_its_values_and_keeps_other_settings_apart(made):
    made.launch([made.job("dqnn", k, {RICIAN: k}) for k in (1, 2)])
    made.launch([made.job("dqnn", 3, {RICIAN: 3}), made.job("dqnn", None, {RICIAN: 4})])
    made.launch([made.job("dqnn", 9, {RICIAN: 5, RATE: 0.1})])
    chart = made.pictures()["mine_smoke"]
    assert curves(chart) == {
        "dqnn (learning_rate = 0.001)": {1: 1, 2: 2, 3: 3},
        "dqnn (learning_rate = 0.1)": {5: 9},
    }
    assert "INCOMPLETE: 1 of" in chart.caption


def test_work_done_anew_is_not_joined_to_the_old(made):
    made.launch([made.job("bcd", 1, {RICIAN: k}) for k in (1, 2)])
    made.launch([made.job("bcd", 5, {RICIAN: k}, version="edited") for k in (2, 3)])
    assert curves(made.pictures()["mine_smoke"]) == {"bcd": {2: 5, 3: 5}}


def test_jobs_that_no_key_tells_apart_are_both_drawn(made):
    made.launch([made.job("bcd", wsr, version=str(wsr)) for wsr in (1, 2)])
    assert sorted(curves(made.pictures()["mine_smoke"])["bcd"].values()) == [1, 2]


def test_a_key_that_follows_another_does_not_cut_the_curve(made):
    jobs = [made.job("bcd", m, {M: m, K: m // 2}) for m in (2, 4)]
    made.launch(jobs, words="'system.users=${half:${system.antennas}}'")
    chart = made.pictures()["mine_smoke"]
    assert curves(chart) == {"bcd": {2: 2, 4: 4}} and "K = ${half:" in chart.caption


def test_budgets_have_figures_of_their_own_and_one_that_compares_them(made):
    points = grid({"budget": ["smoke", "quick"], RICIAN: [1, 2]})
    made.launch([made.job("dqnn", number, point) for number, point in enumerate(points)])
    pictures = made.pictures()
    assert curves(pictures["mine_quick"]) == {"dqnn": {1: 2, 2: 3}}
    assert curves(pictures["mine_budgets"])["dqnn (budget = smoke)"] == {1: 0, 2: 1}


def test_over_the_power_each_problem_keeps_its_released_file(made):
    points = grid({"system.elements": [16, 4], POWER: [0, 5]})
    made.launch([made.job("bcd", p["system.elements"] + p[POWER], p) for p in points])
    pictures = made.pictures()
    assert curves(pictures["mine_smoke"]) == {"bcd": {0: 16, 5: 21}}
    assert curves(pictures["mine_smoke-2"]) == {"bcd": {0: 4, 5: 9}}
    assert list(curves(pictures["mine_smoke_together"])) == ["bcd (N = 4)", "bcd (N = 16)"]
    assert ",".join(pictures["mine_smoke"].numbers().header) == (
        "series,panel,transmit power (dBm),WSR (bit/s/Hz),95 % low,95 % high,"
        "share with a user unserved,rate per user,seeds,ringed"
    )


def test_keys_with_the_same_last_word_stay_distinct():
    keys = ["model.width", "model.backbone_options.width", RATE]
    assert [setting_text(key, 0.1000001, keys) for key in keys] == [
        "model.width = 0.1000001",
        "model.backbone_options.width = 0.1000001",
        "learning_rate = 0.1000001",
    ]


def test_the_paper_comes_last_and_only_with_its_own_sweeps(made):
    def titles():
        return [section.title for section in report_sections(made.store)]

    made.launch([made.job(name, 1, {POWER: 0}) for name in ("dqnn", "bcd")], "wsr_vs_power")
    assert titles() == ["wsr_vs_power", "All results"]
    made.launch([made.job("dqnn", 1), made.job("bcd", 1)], "wsr_vs_eta", shipped=True)
    made.launch([made.job("ao", 1), made.job("bcd", 1)], "newest")
    assert titles()[:3] == ["newest", "wsr_vs_power", "The paper's figures"]


def test_a_users_objective_and_metric_get_figures_of_their_own(made):
    def scored(method, value, objective):
        metrics = {"test/objective": value, "test/leak": 2 * value}
        return made.job(method, 3, {"objective": objective}, metrics=metrics)

    made.launch([scored("ao", -4, "mine"), scored("bcd", -1, "mine"), scored("bcd", 9, "other")])
    pictures = made.pictures()
    mine = pictures["mine_smoke_objective_mine"]
    assert curves(mine) == {"ao": {"AO": -4}, "bcd": {"BCD": -1}}
    assert mine.y_label == "objective mine" and "over the seeds alone" in mine.caption
    left, right = figure_of(mine).axes[0].get_xlim()
    assert left < -4 and right > 0
    assert curves(pictures["mine_smoke_test_leak"])["bcd"] == {"mine": -2, "other": 18}


def test_a_users_surface_keeps_keys_that_are_named_like_a_tables(made):
    gains = [{"surface.name": "mine", "surface.gain_db": gain} for gain in (3, 6)]
    made.launch([made.job("bcd", keys["surface.gain_db"], keys) for keys in gains])
    chart = made.pictures()["mine_smoke"]
    assert curves(chart) == {"bcd": {3: 3, 6: 6}} and "surface = mine" in chart.caption


CHANGES = {"features": "cascade", "backbone": "equivariant", "precoder": "closed_form"}
CHANGES |= {"warmup": 0.5, "quantizer": "circular", "one_user": True}


def launch_ablation(made):
    """Step s at seed k has the WSR N / 10 + b + s / 10 + k / 100."""
    keys = {f"model.{key}": "off" for key in CHANGES} | {"budget.max_epochs": 5}
    steps = [("dqnn", keys)]
    for key, value in CHANGES.items():
        keys = keys | {f"model.{key}": value}
        steps.append(("dqnn_plus" if key == "one_user" else "dqnn", keys))
    steps += [("idqnn_plus", keys), ("dqnn_plus", keys | {"budget.max_epochs": 0})]
    steps += [("plain_bcd", {}), ("search", {})]
    jobs = []
    for number, (method, keys) in enumerate(steps):
        seeds = [0, 1, 2] if keys else [0]
        for at in grid({"system.bits": [1, 2], "system.elements": [40, 100], "seed": seeds}):
            wsr = at["system.elements"] / 10 + at["system.bits"] + number / 10 + at["seed"] / 100
            jobs.append(made.job(method, wsr, keys | at))
    made.launch(jobs)


@pytest.mark.slow
def test_one_change_at_a_time_adds_a_figure_and_a_table_of_the_steps(made):
    launch_ablation(made)
    section = report_sections(made.store)[0]
    chart, table = section.pictures[0], section.tables[0]
    assert (chart.name, table.name) == (
        "mine_smoke_steps",
        "mine_smoke_steps_table",
    )
    assert "mine_smoke" in made.pictures()
    assert table.header == ["step", *(f"N = {n}, b = {b}" for n in (40, 100) for b in (1, 2))]
    assert [row[0] for row in table.rows] == [
        *(
            "DQNN",
            "1. features = cascade",
            "2. backbone = equivariant",
            "3. precoder = closed_form",
        ),
        *("4. warmup = 0.5", "5. quantizer = circular", "6. one_user = true (DQNN+)", "I-DQNN+"),
        *("DQNN+ (untrained)", "plain BCD", "search"),
    ]
    assert (table.rows[2][3], table.rows[-1][2]) == ("11.21 (11.20 to 11.22)", "7.00")


def test_a_grid_of_a_methods_keys_is_no_series_of_steps(made):
    points = grid({f"model.{key}": ["off", "on"] for key in ("features", "backbone", "precoder")})
    made.launch([made.job("dqnn", 1, point) for point in points])
    assert not any(name.endswith("steps") for name in made.pictures())


def test_channels_that_differ_though_no_key_does_get_a_figure_each(made):
    def job(method, power, scene):
        key, facts, keys = made.job(method, 1, {POWER: power})
        return key, facts | {"scene": scene}, keys

    scenes = {"bcd": "whole", "ao": "whole", "random": "a part"}
    made.launch([job(name, power, scene) for name, scene in scenes.items() for power in (0, 5)])
    assert [[*curves(chart)] for chart in made.pictures().values()] == [["ao", "bcd"], ["random"]]


def test_a_curve_has_a_users_metric_only_from_its_newest_code(made):
    for code, factors in (("old", [1]), ("new", [2, 3])):
        jobs = [made.job("bcd", 1, {RICIAN: k}, metrics={"test/leak": k}) for k in factors]
        for key, *_ in jobs:
            made.store.save_run(replace(made.store.run(key), metric_code={"leak": code}))
        made.launch(jobs)
    pictures = made.pictures()
    assert curves(pictures["mine_smoke_test_leak"]) == {"bcd": {2: 2, 3: 3}}
    assert curves(pictures["mine_smoke"]) == {"bcd": {1: 1, 2: 1, 3: 1}}


def test_a_heat_map_has_a_users_metric_only_from_its_newest_code(made):
    for code, antennas in (("old", [2]), ("new", [4, 8])):
        points = grid({M: antennas, K: [1, 2]})
        jobs = [made.job("bcd", 1, point, metrics={"test/leak": 1}) for point in points]
        for key, *_ in jobs:
            made.store.save_run(replace(made.store.run(key), metric_code={"leak": code}))
        made.launch(jobs)
    rows = made.pictures()["mine_smoke_test_leak_heat_map"].numbers().rows
    assert {row[1] for row in rows} == {4, 8}


@pytest.mark.parametrize(
    ("revision", "kept"), [("file_holds_true_channels", {0: 1}), ("a later one", {})]
)
def test_a_revision_takes_only_the_older_jobs_that_it_may_affect(made, revision, kept):
    def job(eta, wsr, **revised):
        key, facts, keys = made.job("bcd", wsr, {"channels": "own.npz", "csi.eta": eta})
        return key, facts | {"scene": "own"} | revised, keys

    made.launch([job(0, 1), job(0.1, 2)])
    revised = {"revisions": [revision], "known_revisions": [revision]}
    made.launch([job(0.2, 3, **revised), job(0.3, 4, **revised)])
    assert curves(made.pictures()["mine_smoke"]) == {"bcd": kept | {0.2: 3, 0.3: 4}}
    made.launch([job(0, 1, known_revisions=[revision])])
    assert curves(made.pictures()["mine_smoke"]) == {"bcd": {0: 1, 0.2: 3, 0.3: 4}}


def test_a_named_figure_whose_jobs_are_all_outdated_waits_for_them(made):
    key, facts, keys = made.job("ao", 1)
    figures = {"f": {"x": POWER, "where": {"method": "bcd"}}}
    made.launch([made.job("bcd", 1)], figures=figures)
    revised = facts | {"revisions": ["any"], "known_revisions": ["any"]}
    made.launch([(key, revised, keys)], figures=figures)
    section = report_sections(made.store)[0]
    assert not section.problems and "must run again" in section.notes[0]
