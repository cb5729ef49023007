import numpy as np
import pytest

import risbeam as package

# Two rows of six. Entry n of a file in MATLAB's order is this element.
DOWN_THE_COLUMNS = [0, 6, 1, 7, 2, 8, 3, 9, 4, 10, 5, 11]
BOARD = "system.columns=6", "surface.group=[1,2]"


@pytest.mark.slow
def test_a_file_in_either_order_gives_one_design_one_board_and_one_score(run, risbeam):
    run("channels", "system.elements=12", "system.columns=6", "data.test_samples=5", "out=own.npz")
    rows = np.load("own.npz")
    np.savez("rows.npz", G=rows["G"], Hr=rows["Hr"])
    arrays = {"G": rows["G"][:, DOWN_THE_COLUMNS], "Hr": rows["Hr"][..., DOWN_THE_COLUMNS]}
    np.savez("columns.npz", **arrays)
    assert "along the rows" in risbeam("solve", "channels=rows.npz", *BOARD, "out=a.npz").out
    words = "channels=columns.npz", "file.element_order=columns", *BOARD
    assert "along the rows" not in risbeam("solve", *words, "out=b.npz").out
    a, b = np.load("a.npz"), np.load("b.npz")
    assert (b["level"] == a["level"][:, DOWN_THE_COLUMNS]).all()
    for name in "ab":
        run("board", f"solution={name}.npz", f"out={name}.csv")
    assert (np.loadtxt("a.csv", delimiter=",") == np.loadtxt("b.csv", delimiter=",")).all()
    (scored,) = run("evaluate", *words, "solution=b.npz")
    assert scored["metrics"]["test/wsr"] == pytest.approx(a["wsr"].mean())
    assert run("rerun", f"runs:/{scored['run_id']}") == [scored]
    drawn = "system.elements=12", "data.test_samples=5", "solution=b.npz", *BOARD
    (on_scenario,) = run("evaluate", *drawn)
    assert on_scenario["metrics"]["test/wsr"] == pytest.approx(a["wsr"].mean())
    assert run("rerun", f"runs:/{on_scenario['run_id']}") == [on_scenario]
    with pytest.raises(package.InputError, match="already renumbered"):
        package.solve(package.load_channels("rows.npz"), element_order="columns", columns=6)
    solved = package.solve(arrays, element_order="columns", columns=6, surface={"group": [1, 2]})
    assert (solved.level == b["level"]).all()


def test_the_order_needs_a_width_that_fits():
    arrays = {"G": np.ones((3, 12, 4)) * 1j, "Hr": np.ones((3, 2, 12)) * 1j}
    for columns, cause in ((None, "needs the array's width"), (5, "a divisor of N = 12")):
        with pytest.raises(package.InputError, match=cause):
            package.solve(arrays, element_order="columns", columns=columns)
