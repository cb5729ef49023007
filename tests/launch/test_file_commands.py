import re

import numpy as np
import pytest

from risbeam import InputError
from risbeam.files.boards import read_board
from tests.running import FILE_DATA, TINY

FEW = "system.elements=6", "data.test_samples=3"


def test_channels_are_written_in_the_order_that_is_asked_for(run):
    for order in ("rows", "columns"):
        run("channels", *FEW, "system.columns=3", f"file.element_order={order}", f"out={order}.npz")
    rows, columns, down = np.load("rows.npz"), np.load("columns.npz"), [0, 3, 1, 4, 2, 5]
    assert (columns["G"] == rows["G"][:, down]).all()
    assert (columns["Hr"] == rows["Hr"][..., down]).all()


@pytest.mark.parametrize(
    ("more", "left_out"),
    [
        ({"amplitude": [[0.5, 0.9, 0.5, 0.9]]}, ""),
        ({"amplitude": [[3.0, 4.0, 5.0, 6.0]]}, "amplitude"),
        (
            {name: np.ones((1, 4)) for name in ("amplitude", "phase_through", "amplitude_through")},
            "amplitude, phase_through, amplitude_through",
        ),
    ],
)
def test_a_board_says_what_it_leaves_out(risbeam, tmp_path, more, left_out):
    np.savez("solved.npz", level=[[0, 1, 0, 1]], **more)
    code, _, err = risbeam("board", "solution=solved.npz", "out=board.csv")
    assert code == 0 and (f"leaves out {left_out}, which" in err if left_out else not err)
    assert (read_board(tmp_path / "solved.npz", 0, 2).board.amplitude is None) == bool(left_out)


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
