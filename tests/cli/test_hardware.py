"""Surfaces, cascades and objectives, through the commands."""

from pathlib import Path

import numpy as np
import pytest

from risbeam import InputError, load_model, results, solve
from risbeam.report.build import report_sections
from risbeam.store.folder import Store
from tests.running import EXAMPLES, FILE_DATA, TINY
from tests.solvers.brute_force import cascade_of

SMALL = (*TINY, *FILE_DATA)
TABLE = ("surface=table", "surface.gain_db=[-3,-0.5,-1.5]", "surface.phase_deg=[100,10,215]")
FLOORS = ("objective=min_rates", "qos.min_rates=[0.2,0.1]")
GNN = (f"plugins=[{EXAMPLES / 'gnn.py'}]", "model=gnn")
NEEDS_LINKS = """
import torch, risbeam
class Links(torch.nn.Linear):
    def __init__(self, shape, link):
        super().__init__(1, 1)
    def forward(self, channels, link):
        return risbeam.Design(channels.G[..., 0].angle() * self.weight)
risbeam.register_model("links", Links)
"""


def pictures(store):
    return {p.name: p for section in report_sections(Store(store)) for p in section.pictures}


@pytest.mark.parametrize(
    "words",
    [
        ("model=idqnn", "model.lambda=0.1", *TABLE, "csi.eta=0.2"),
        ("surface=varactor", "surface.group=[2,1]", "system.columns=3", "objective=max_min"),
        ("model=unfolded", *TABLE, *FLOORS),
        ("model=unfolded", "surface.group=[1,2]", "objective=max_min", "csi.eta=0.1"),
        (*GNN, *TABLE, "surface.group=[1,2]", *FLOORS),
    ],
)
@pytest.mark.slow
def test_a_checkpoint_and_a_config_carry_surface_and_objective(run, words):
    (trained,) = run("train", *SMALL, *words)
    plugins = [word for word in words if word.startswith("plugins")]
    (tested,) = run("evaluate", *FILE_DATA, *plugins, f"checkpoint={trained['checkpoint']}")
    assert tested["metrics"].items() <= trained["metrics"].items()
    assert run("rerun", f"runs:/{trained['run_id']}") == [trained]


@pytest.mark.slow
def test_a_table_is_known_by_its_contents(run, store):
    Path("states.csv").write_text("phase_deg;gain_db\n100;-3\n10;-0,5\n215;-1,5\n")
    words = ("evaluate", *FILE_DATA, "method=random")
    typed = run(*words, *TABLE)
    assert run(*words, "surface=table", "surface.file=states.csv") == typed
    Path("states.csv").write_text("phase_deg;gain_db\n100;-3\n10;-0,5\n")
    assert run(*words, "surface=table", "surface.file=states.csv") != typed
    assert sorted(map(len, results(store)["surface.gain_db"])) == [2, 3]
    with pytest.raises(InputError, match="add surface=table"):
        run(*words, "surface.file=states.csv")


@pytest.mark.slow
def test_a_network_trained_as_if_ideal_is_the_ideal_ones(run):
    (ideal,) = run("train", *SMALL)
    (moved,) = run("train", *SMALL, "surface=varactor", "design_for=ideal")
    assert moved["checkpoint"] == ideal["checkpoint"]
    assert moved["metrics"]["test/wsr"] < ideal["metrics"]["test/wsr"]
    words = ("evaluate", *FILE_DATA, f"checkpoint={ideal['checkpoint']}")
    assert run(*words, "surface=varactor")[0]["metrics"] == moved["metrics"]
    with pytest.raises(InputError, match="add design_for=ideal"):
        run(*words, *TABLE)
    assert run(*words, *TABLE, "design_for=ideal")[0]["metrics"]["test/wsr"] > 0


@pytest.mark.slow
def test_from_a_solution_to_its_score_and_its_board(run):
    run("channels", *FILE_DATA, "out=in.npz")
    words = ("channels=in.npz", *TABLE, "surface.group=[2,1]", "system.columns=3", *FLOORS)
    for name in ("out.npz", "out.mat"):
        (solved,) = run("solve", *words, "method=ao", f"out={name}")
        assert run("evaluate", *words, f"solution={name}")[0]["metrics"] == pytest.approx(
            solved["metrics"]
        )
        run("board", f"solution={name}", "sample=7", "out=board.csv")
        level = np.load("out.npz")["level"][7]
        assert np.loadtxt("board.csv", delimiter=",").tolist() == [[*level[:3]], [*level[3:]]]
        assert Path("board.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="sample must be from 0 to 39"):
        run("board", "solution=out.npz", "sample=40", "out=board.csv")
    with pytest.raises(InputError, match=r"differs from the rest of its surface\.group"):
        run("evaluate", *words, "surface.group=[1,3]", "solution=out.npz")


@pytest.mark.slow
def test_networks_learn_from_cascades_and_a_plugin_that_cannot_is_named(run):
    run("channels", *FILE_DATA, "out=links.npz")
    links = dict(np.load("links.npz"))
    np.savez("cascade.npz", cascade=cascade_of(links))
    for trained in run("train", *SMALL, "model=dqnn,unfolded", "channels=cascade.npz"):
        model = load_model(trained["checkpoint"])
        assert solve("cascade.npz", model).wsr == pytest.approx(solve(links, model).wsr, rel=0.02)
    Path("links.py").write_text(NEEDS_LINKS)
    with pytest.raises(InputError, match="model 'links' needs G and Hr"):
        run("train", *SMALL, "plugins=[links.py]", "model=links", "channels=cascade.npz")


@pytest.mark.slow
def test_epochs_and_trials_are_chosen_by_the_objective(run, store):
    words = (*SMALL, "objective=max_min", "budget.max_epochs=4", "study.max_trials=3")
    (tuned,) = run("tune", *words, "model.c=choice(1,3,9)")
    values = [trial["metrics"]["val/objective_hard"] for trial in tuned["trials"]]
    assert tuned["metrics"]["val/objective_hard"] == max(values)
    assert tuned["metrics"]["test/objective"] == tuned["metrics"]["test/min_rate"]
    for record in Store(store).runs():
        curve = [epoch["val/objective_hard"] for epoch in record.history]
        assert record.metrics["best_epoch"] == np.argmax(curve)


@pytest.mark.slow
def test_with_errors_the_floors_hold_less_often_on_true_channels(run):
    words = (*FILE_DATA, "system.power_dbm=30", "csi.eta=0.1", "method=random")
    (result,) = run("evaluate", *words, "objective=min_rates", "qos.min_rates=[1,1]")
    metrics = result["metrics"]
    assert 0.3 < metrics["test/min_rate_share_true"] < metrics["test/min_rate_share"]


@pytest.mark.slow
def test_the_shipped_sweeps_draw_surfaces_floors_and_users_rates(run, store):
    run("sweep", "surfaces", *FILE_DATA, "method=random")
    run("sweep", "guaranteed_rate", *FILE_DATA, "method=random", "system.power_dbm=30")
    drawn = pictures(store)
    bars = drawn["surfaces_quick"].points
    assert len({point.x for point in bars}) == 5 and len(bars) == 13
    curve = sorted(drawn["guaranteed_rate_quick"].points, key=lambda point: point.x)
    assert [point.x for point in curve] == [0, 1, 2, 3, 4, 4.5, 5]
    assert curve[0].missed == 0 < curve[-1].missed
    assert len({point.series for point in drawn["guaranteed_rate_quick_user_rates"].points}) == 7
