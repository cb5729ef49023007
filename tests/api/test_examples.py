import os
import signal

import nbclient
import nbformat
import numpy as np
import pytest

import risbeam as package
from tests.running import (
    EXAMPLES,
    FILE_DATA,
    SMALL_DATA,
    TINY,
    everything_in,
    finish,
    start,
    wait_until,
)

PLUGIN = f"plugins=[{EXAMPLES / 'gnn.py'}]"
GNN = (PLUGIN, "model=gnn", "model.width=16")


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_and_draws(store, tmp_path):
    store.rename(tmp_path / "mlruns")
    notebook = nbformat.read(EXAMPLES / "sweep_to_plot.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", ()) for output in notebook.cells[-1].outputs)
    unserved = package.results(tmp_path / "mlruns").groupby("model.loss")["test/unserved_share"]
    assert unserved.size().to_dict() == {"fair": 3, "wsr": 3}
    assert unserved.mean()["fair"] < unserved.mean()["wsr"]


def test_the_zero_forcing_baseline_leaves_no_interference(run):
    example = EXAMPLES / "zero_forcing.py"
    assert len(example.read_text().splitlines()) <= 15
    words = (*FILE_DATA, f"plugins=[{example}]", "method=zero_forcing")
    run("channels", *FILE_DATA, "out=channels.npz")
    run("solve", *words[-2:], "channels=channels.npz", "out=solved.npz")
    channels, solved = np.load("channels.npz"), np.load("solved.npz")
    heard = abs(
        channels["Hr"] * np.exp(1j * solved["phase"])[:, None] @ channels["G"] @ solved["W"]
    )
    assert (heard[:, 0, 1] < 1e-3 * heard[:, 0, 0]).all()
    (scored,) = run("evaluate", *words, "surface.group=[1,2]")
    assert scored["metrics"]["test/rate_user_1"] == pytest.approx(
        scored["metrics"]["test/rate_user_2"], rel=1e-3
    )


@pytest.mark.parametrize("direct", ["false", "true"])
@pytest.mark.slow
def test_the_relaxation_is_nearly_optimal_for_one_user(run, direct):
    words = (
        "system.elements=6",
        "system.users=1",
        f"system.direct={direct}",
        "data.test_samples=8",
    )
    plugin = f"plugins=[{EXAMPLES / 'sdr.py'}]"
    relaxed, best = run("evaluate", *words, plugin, "method=sdr,exhaustive")
    assert 0.99 < relaxed["metrics"]["test/wsr"] / best["metrics"]["test/wsr"] <= 1 + 1e-9


@pytest.mark.slow
def test_the_graph_network_learns_and_is_equivariant(run):
    words = ("system.elements=8", "budget=smoke", "budget.max_epochs=15", "data.test_samples=100")
    (trained,) = run("train", *words, PLUGIN, "model=gnn", "budget.learning_rate=3e-3")
    (chance,) = run("evaluate", *words, "method=random")
    assert trained["metrics"]["test/wsr"] > chance["metrics"]["test/wsr"] + 0.5
    run("channels", *words, "system.users=3", "out=three.npz")
    three = package.load_channels("three.npz")
    plain, turned = (
        package.solve({"G": three.G, "Hr": three.Hr[:, order]}, checkpoint=trained["checkpoint"])
        for order in ([0, 1, 2], [2, 0, 1])
    )
    assert (turned.level == plain.level).mean() > 0.99
    np.testing.assert_allclose(turned.W, plain.W[..., [2, 0, 1]], atol=1e-4)


@pytest.mark.slow
def test_the_graph_network_is_tuned_evaluated_and_reported(run, tmp_path):
    (tuned,) = run("tune", *TINY, *GNN, "model.c=interval(1,9)", "study.max_trials=2")
    assert len({trial["metrics"]["quantizer/c"] for trial in tuned["trials"]}) == 2
    (again,) = run("evaluate", *SMALL_DATA, PLUGIN, f"checkpoint=runs:/{tuned['study_run_id']}")
    assert again["metrics"]["test/wsr"] == tuned["metrics"]["test/wsr"]
    run("report")
    assert "gnn" in (tmp_path / "report" / "results.csv").read_text()


@pytest.mark.slow
def test_a_killed_multirun_over_optimizers_equals_an_undisturbed_one(tmp_path):
    words = ("train", "-m", *TINY, *GNN, "optimizer=adam,adamw", "budget.max_epochs=30")
    calm, shaken = tmp_path / "calm", tmp_path / "shaken"
    undisturbed = start([*words, f"store={calm}"], tmp_path / "calm.log")
    (tmp_path / "log").touch()
    # Once early in each of the two trainings.
    for epochs in (2, 32):
        process = start([*words, f"store={shaken}"], tmp_path / "log")
        wait_until(lambda: (tmp_path / "log").read_text().count("/30,") >= epochs)  # noqa: B023
        os.kill(process.pid, signal.SIGKILL)
        assert finish(process) == -signal.SIGKILL
    assert finish(start([*words, f"store={shaken}"], tmp_path / "log")) == finish(undisturbed) == 0
    assert (tmp_path / "log").read_text().count("resuming after epoch") == 2
    runs, _, leftovers = everything_in(calm)
    assert everything_in(shaken) == (runs, [], leftovers)
    assert runs[0][3] != pytest.approx(runs[1][3], abs=0, rel=1e-9)
