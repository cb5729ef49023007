import pytest

from risbeam.report.build import report_sections
from risbeam.store.folder import Store
from risbeam.store.records import TrialRecord
from tests.report.synthetic import curves
from tests.running import TINY

RATE, WSR, GAP = "budget.learning_rate", "val/wsr_hard", "val/gap"


def trial(number, rate, clip, wsr, gap=0.0, runs=()):
    params = {RATE: rate, "budget.gradient_clip": clip}
    return TrialRecord(number, "complete", params, {WSR: wsr, GAP: gap}, f"run{number}", [*runs])


def points(chart, series):
    return [(point.x, point.y.value) for point in chart.points if point.series == series]


def test_a_study_has_a_history_and_slices(made):
    trials = [trial(0, 1e-2, None, 2), trial(1, 1e-4, 1.0, 1), trial(2, 1e-3, 1.0, 3)]
    trials += [
        TrialRecord(3, "pruned", trials[0].params, {}, None, curve=[0.2, 0.5]),
        TrialRecord(4, "fail", trials[0].params, {}, None),
    ]
    made.launch([made.job("dqnn", 1, command="tune", trials=trials)])
    history, rates, clips = made.pictures().values()
    assert curves(history) == {
        f"best so far, {WSR}": {0: 2, 1: 2, 2: 3, 3: 3},
        f"finished trials, {WSR}": {0: 2, 1: 1, 2: 3},
        f"pruned, at their last epoch, {WSR}": {3: 0.5},
    }
    assert "for want of a value: 1." in history.caption
    assert rates.look.xscale == "log" and points(rates, "finished trials") == [
        (1e-4, 1),
        (1e-3, 3),
        (1e-2, 2),
    ]
    assert points(clips, "finished trials") == [("1", 1), ("1", 3), ("null", 2)]


def test_several_objectives_give_a_front(made):
    trials = [
        trial(0, 0.1, 1, 2, gap=0.2),
        trial(1, 0.2, 1, 1, gap=0.3),
        trial(2, 0.3, 1, 1.5, 0.1),
    ]
    aims = {WSR: "maximize", GAP: "minimize"}
    made.launch([made.job("dqnn", 1, command="tune", trials=trials, objectives=aims, front=[0, 2])])
    pictures = made.pictures()
    assert points(pictures["mine_smoke_front"], "Pareto front") == [(2, 0.2), (1.5, 0.1)]
    assert points(pictures["mine_smoke_front"], "other trials") == [(1, 0.3)]
    assert curves(pictures["mine_smoke_history"])[f"best so far, {GAP}"] == {0: 0.2, 1: 0.2, 2: 0.1}


def test_seeds_give_a_trial_its_interval(made):
    for wsr in (1, 2, 3):
        made.save_run(f"seed{wsr}", 0, metrics={WSR: wsr})
    trials = [trial(0, 0.1, 1, 2, runs=["seed1", "seed2", "seed3"])]
    made.launch([made.job("dqnn", 1, command="tune", trials=trials)])
    point = made.pictures()["mine_smoke_history"].points[-1]
    assert point.y.low == pytest.approx(2 - 4.3027 / 3**0.5, abs=1e-4)


def test_a_study_that_was_extended_is_drawn_once(made):
    trials = [trial(number, 0.1, 1, number) for number in range(3)]
    for count in (2, 3):
        made.launch([made.job("dqnn", 1, command="tune", study_run_id="s", trials=trials[:count])])
    (history,) = (chart for name, chart in made.pictures().items() if "history" in name)
    assert len(points(history, "finished trials")) == 3


@pytest.mark.slow
def test_a_named_study_is_drawn_once_at_its_fullest(run, store):
    words = ("tune", *TINY, "method=ao", "study.name=starts")
    run(*words, "method.starts=choice(1,2)", "study.max_trials=2")
    run(*words, "method.starts=choice(2,3)", "study.max_trials=3")
    drawn = {p.name: p for section in report_sections(Store(store)) for p in section.pictures}
    assert sorted(drawn) == ["starts_smoke_history", "starts_smoke_slice_method_starts"]
    assert len(drawn["starts_smoke_slice_method_starts"].points) == 3
