import re

import numpy as np
import pytest

from risbeam import InputError
from tests.running import FILE_DATA, TINY

STAR = ["amplitude", "phase_through", "amplitude_through"]
FEW = "system.elements=6", "data.test_samples=3"


def test_channels_are_written_in_the_order_that_is_asked_for(run):
    for order in ("rows", "columns"):
        run("channels", *FEW, "system.columns=3", f"file.element_order={order}", f"out={order}.npz")
    rows, columns, down = np.load("rows.npz"), np.load("columns.npz"), [0, 3, 1, 4, 2, 5]
    assert (columns["G"] == rows["G"][:, down]).all()
    assert (columns["Hr"] == rows["Hr"][..., down]).all()


@pytest.mark.parametrize(
    ("more", "needed"),
    [
        ({"amplitude": [[0.5, 0.9, 0.5, 0.9]]}, []),
        ({"amplitude": [[3.0, 4.0, 5.0, 6.0]]}, ["amplitude"]),
        (dict.fromkeys(STAR, np.ones((1, 4))), STAR),
    ],
)
def test_a_board_comes_with_all_that_its_surface_needs(risbeam, tmp_path, more, needed):
    np.savez("solved.npz", level=[[0, 1, 0, 1]], **more)
    code, out, _ = risbeam("board", "solution=solved.npz", "out=board.csv")
    names = {f"board.{name}.csv" for name in needed}
    assert code == 0 and all(name in out for name in names)
    assert {path.name for path in tmp_path.glob("*.csv")} == {"board.csv", *names}
    if needed:
        assert [*np.loadtxt("board.amplitude.csv", delimiter=",")] == [*more["amplitude"][0]]


def test_solve_prints_the_power_that_it_sends(risbeam):
    risbeam("channels", *FEW, "out=in.npz")
    words = "objective=min_power", "qos.min_rates=[0.1,0.1]", "system.power_dbm=40", "method=random"
    out = risbeam("solve", "channels=in.npz", *words, "out=solved.npz").out
    sent = (abs(np.load("solved.npz")["W"]) ** 2).sum((1, 2)).mean()
    assert float(re.search(r"power sent: (\S+) mW", out)[1]) == pytest.approx(sent, rel=1e-3)


@pytest.mark.slow
def test_a_model_for_an_active_surface_is_not_exported(run):
    (trained,) = run("train", *TINY, "model=dqnn_plus", "surface=active", "budget.max_epochs=0")
    with pytest.raises(InputError, match="surface=active cannot be exported"):
        run("export", f"checkpoint={trained['checkpoint']}", "out=model.pt2")


@pytest.mark.slow
def test_solve_says_that_it_leaves_out_a_checkpoints_pilots(run, risbeam):
    pilots = "csi=pilots", "csi.pilots=12", "csi.estimator=ls", "model=idqnn_plus"
    (trained,) = run("train", *TINY, *FILE_DATA, *pilots, "budget.max_epochs=0")
    run("channels", *FEW, "out=in.npz")
    words = "solve", f"checkpoint={trained['checkpoint']}", "channels=in.npz", "out=solved.npz"
    assert "trained with pilots" in risbeam(*words).out
    code, out, _ = risbeam(*words, "csi=pilots")
    assert code == 0 and "trained with pilots" not in out
