"""A file that risbeam writes carries its settings, which are the defaults of what reads it."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import risbeam as package

FEW = "system.elements=6", "data.test_samples=3"
TABLE = "surface=table", "surface.gain_db=[-1,-3]", "surface.phase_deg=[0,170]"
TABLE_STATES = 10 ** (np.array([-1, -3]) / 20) * np.exp(1j * np.radians([0, 170]))


def wsr(result):
    return result[0]["metrics"]["test/wsr"]


def board_of_eight(states):
    """Patterns, what one user receives under each, and the largest gain that any gives."""
    chance = np.random.default_rng(0)
    paths = 1e-6 * np.exp(2j * np.pi * chance.random(8))
    every = np.indices([2] * 8).reshape(8, -1).T
    received = 2e-6 + states[every] @ paths
    return chance.permutation(np.column_stack([every, received])), abs(received).max()


@pytest.mark.parametrize(
    ("words", "states"), [(["system.bits=1"], np.array([1, -1])), (TABLE, TABLE_STATES)]
)
@pytest.mark.parametrize("heard", ["received", "power_dbm", "power"])
@pytest.mark.slow
def test_a_plain_solve_designs_for_the_board_that_was_measured(run, words, states, heard):
    log, best = board_of_eight(states)
    received = log[:, -1]
    values = {"received": received, "power": abs(received) ** 2}
    values["power_dbm"] = 10 * np.log10(values["power"])
    np.savez("log.npz", level=log[:, :-1].real, **{heard: values[heard]})
    run("estimate", "measurements=log.npz", *words, "out=fit.mat")
    power_dbm = 5 if heard == "received" else 0
    expected = np.log2(1 + best**2 * 10 ** ((power_dbm + 117.45) / 10))
    assert wsr(run("solve", "channels=fit.mat", "out=a.npz")) == pytest.approx(expected, rel=1e-3)
    assert package.solve("fit.mat").wsr[0] == pytest.approx(expected, rel=1e-3)
    assert np.load("a.npz")["level"].max() == 1


def test_a_log_of_powers_is_divided_by_the_power_that_was_sent(run):
    log, best = board_of_eight(np.array([1, -1]))
    np.savez("log.npz", level=log[:, :-1].real, power_dbm=20 * np.log10(abs(log[:, -1])))
    keys = "system.bits=1", "system.power_dbm=20", "system.noise_dbm=-110"
    run("estimate", "measurements=log.npz", *keys, "out=fit.npz")
    for settings, more_db in (({}, 0), ({"power_dbm": 30}, 10)):
        expected = np.log2(1 + best**2 * 10 ** ((110 + more_db) / 10))
        assert package.solve("fit.npz", **settings).wsr[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["geo.npz", "geo.mat", "geo.pt"])
def test_a_sites_file_gives_the_sites_rate(run, name):
    site = "system=geometric", *FEW, "system.columns=3"
    run("channels", *site, f"out={name}")
    expected = wsr(run("evaluate", *site, "method=exhaustive"))
    assert wsr(run("evaluate", f"channels={name}", "method=exhaustive")) == pytest.approx(expected)
    loaded = package.load_channels(name)
    for given in (name, loaded, loaded[:]):
        assert package.solve(given, "exhaustive").wsr.mean() == pytest.approx(expected)
    weaker = wsr(run("evaluate", f"channels={name}", "method=exhaustive", "system.power_dbm=-5"))
    assert package.solve(name, "exhaustive", power_dbm=-5).wsr.mean() == pytest.approx(weaker)
    assert weaker < 0.9 * expected


@pytest.mark.slow
def test_a_solution_carries_its_problem_and_the_order_of_its_elements(run):
    keys = *TABLE, "system.power_dbm=12", "system.columns=3", "file.element_order=columns"
    run("channels", *FEW, "out=own.mat")
    scipy.io.savemat("bare.mat", {k: scipy.io.loadmat("own.mat")[k] for k in ("G", "Hr")})
    solved = run("solve", "channels=bare.mat", *keys, "out=solved.mat")
    scored = run("evaluate", "channels=bare.mat", "solution=solved.mat")
    assert wsr(scored) == pytest.approx(wsr(solved))
    with pytest.raises(package.InputError, match=r"file\.element_order"):
        run("evaluate", "channels=own.mat", "solution=solved.mat")


def test_the_order_and_the_width_reach_the_board(run):
    for order in ("rows", "columns"):
        run("channels", *FEW, "system.columns=3", f"file.element_order={order}", f"out={order}.npz")
        run("solve", f"channels={order}.npz", "surface.group=[2,1]", "out=solved.npz")
        run("board", "solution=solved.npz", f"out={order}.csv")
    board = np.loadtxt("rows.csv", delimiter=",")
    assert board.shape == (2, 3) and (board[0] == board[1]).all()
    assert Path("columns.csv").read_text() == Path("rows.csv").read_text()


@pytest.mark.parametrize(
    "surface",
    [["surface=active", "surface.max_gain_db=20"], ["surface=star", "surface.behind=[2]"]],
)
@pytest.mark.slow
def test_a_surface_with_amplitudes_goes_from_the_channels_to_the_score(run, surface):
    run("channels", *FEW, *surface, "out=in.npz")
    solved = run("solve", "channels=in.npz", "method=random", "out=solved.npz")
    assert wsr(solved) == wsr(
        run("solve", "channels=in.npz", "method=random", *surface, "out=b.npz")
    )
    assert wsr(run("evaluate", *FEW, "solution=solved.npz")) == pytest.approx(wsr(solved))
    run("board", "solution=solved.npz", "out=board.csv")
    assert Path("board.amplitude.csv").exists()


def test_a_board_needs_no_plugin(run):
    Path("mine.py").write_text(
        "import risbeam, torch\nrisbeam.register_surface('dim', lambda x: torch.exp(1j * x) / 2)"
    )
    run("channels", *FEW, "out=in.npz")
    run("solve", "channels=in.npz", "plugins=[mine.py]", "surface=dim", "out=solved.npz")
    run("board", "solution=solved.npz", "out=board.csv")
    assert [*np.loadtxt("board.csv", delimiter=",")] == [*np.load("solved.npz")["level"][0]]


def test_a_typed_surface_takes_the_place_of_the_files(run):
    run("channels", *FEW, *TABLE, "out=in.npz")
    run("solve", "channels=in.npz", "surface=varactor", "out=solved.npz")
    assert package.solve("in.npz", surface="varactor").phase == pytest.approx(
        np.load("solved.npz")["phase"]
    )
    grouped = package.solve("in.npz", surface={"group": [1, 2]})
    assert np.isclose(grouped.amplitude[..., None], abs(TABLE_STATES)).any(-1).all()


@pytest.mark.parametrize(
    "settings", [{"surface.name": "${oc.env:HOME}"}, {"plugins": ["a.py"]}, {"surface.file": "a"}]
)
def test_a_file_sets_nothing_but_its_problem(tmp_path, settings):
    held = np.array(bytearray(json.dumps(settings).encode()))
    np.savez(tmp_path / "a.npz", G=[[1j]], Hr=[[1j]], risbeam_settings=held)
    with pytest.raises(package.InputError, match="risbeam_settings"):
        package.load_channels(tmp_path / "a.npz")
