"""`csi=statistical`: the surface is set from some draws of the fading, and scored on others."""

from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam

ONE_USER = "system=guo2020", "system.elements=6", "data.test_samples=10"
DRAWS = "csi=statistical", "csi.draws=3", "data.test_draws=5"
GAIN = 10**-0.5


@pytest.fixture
def drawn(run):
    def draw(*words):
        run("channels", *words, "out=drawn.npz")
        with np.load("drawn.npz") as file:
            return dict(file)

    return draw


def mean_rate(channels, phase):
    """Of one user, with a matched beam at full power for each draw."""
    H = (channels["Hr"] * np.exp(1j * phase)[:, None, None]) @ channels["G"]
    return np.log2(1 + GAIN * np.sum(abs(H) ** 2, (2, 3))).mean()


def part(channels, draws):
    return channels | {name: channels[name][:, draws] for name in ("G", "Hr")}


def wsr(results):
    return results[0]["metrics"]["test/wsr"]


@pytest.mark.parametrize("system", ["paper", "jiang2021", "geometric"])
def test_draws_fade_around_the_line_of_sight_of_one_place(drawn, system):
    words = f"system={system}", "system.elements=10", "data.test_samples=4"
    Hr = drawn(*words, *DRAWS, "data.test_draws=37")["Hr"]
    sight = drawn(*words, "system.rician_factor=1e12")["Hr"][:, None]
    scattered = Hr / sight - (10 / 11) ** 0.5
    assert Hr.shape[:2] == (4, 40)
    assert np.mean(abs(scattered) ** 2) == pytest.approx(1 / 11, rel=0.08)
    assert np.mean(abs(scattered.mean(1)) ** 2) == pytest.approx(1 / 11 / 40, rel=0.4)


def test_the_fresh_draws_are_the_same_for_any_number_of_shown_ones(drawn):
    few, more = (drawn(*ONE_USER, *DRAWS, f"csi.draws={count}")["Hr"] for count in (2, 4))
    assert (few[:, 2:] == more[:, 4:]).all() and (few[:, :2] == more[:, :2]).all()
    assert len(np.unique(more[0, :, 0, 0])) == 9


def test_a_place_of_guo_keeps_its_paths_and_has_their_mean_power(drawn):
    words = "system=guo2020", "system.paths=3"
    Hr = drawn(*words, *DRAWS, "data.test_samples=1")["Hr"][0, :, 0]
    assert np.linalg.matrix_rank(Hr[:, :20], tol=1e-4) == 3
    channels = drawn(*words, "data.test_samples=2000")
    assert np.mean(abs(channels["Hr"]) ** 2) == pytest.approx(2, rel=0.04)
    assert np.mean(abs(channels["G"]) ** 2) == pytest.approx(1.0081**2, rel=0.005)


@pytest.mark.slow
def test_the_setting_comes_from_the_shown_draws_and_is_scored_on_the_others(run, drawn):
    channels, seen = drawn(*ONE_USER, *DRAWS), []

    class LinedUp:
        layouts = "any"

        def solve(self, known, link, seed):
            seen.append(known.Hr.numpy())
            return risbeam.Design(-(known.Hr[:, 0, 0] * known.G[:, 0, :, 0]).angle())

    risbeam.register_solver("lined_up", LinedUp)
    phase = -np.angle(channels["Hr"][:, 0, 0] * channels["G"][:, 0, :, 0])
    expected = mean_rate(part(channels, slice(3, None)), phase)
    for source in (ONE_USER, ["channels=drawn.npz"]):
        assert wsr(run("evaluate", *source, *DRAWS, "method=lined_up")) == pytest.approx(expected)
        assert seen[-1] == pytest.approx(channels["Hr"][:, :3])
    solved = run("solve", "channels=drawn.npz", "csi=statistical", "method=lined_up", "out=s.npz")
    assert wsr(solved) == pytest.approx(mean_rate(channels, phase))


@pytest.mark.slow
def test_each_draw_may_be_an_estimate(run):
    words = "evaluate", *ONE_USER, *DRAWS, "method=random"
    exact, slightly, roughly = (wsr(run(*words, f"csi.eta={eta}")) for eta in (0, 1e-8, 1))
    assert slightly == pytest.approx(exact, rel=0.005) and roughly < 0.9 * exact


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("csi.draws=0", "csi.draws"),
        ("csi.draws=4090", "data.test_draws"),
        ("system=geometric system.subcarriers=4", "system.subcarriers"),
        ("channels=drawn.npz csi.draws=8", "below the 8 draws"),
        ("channels=flat.npz", "axis S"),
        ("method=bcd", "csi=statistical"),
    ],
)
def test_refusals_name_the_cause(run, drawn, words, cause):
    np.savez("flat.npz", **part(drawn(*ONE_USER, *DRAWS), 0))
    with pytest.raises(risbeam.InputError, match=cause):
        run("evaluate", "csi=statistical", *words.split())


@pytest.mark.slow
def test_your_own_scenario_may_return_subcarriers_or_draws(run):
    def rising(samples, generator, elements=1):
        gains = torch.arange(1.0, 4).view(1, 3, 1, 1).expand(samples, -1, -1, -1)
        return risbeam.Channels(torch.ones_like(gains), gains)

    risbeam.register_scenario("rising", rising)
    words = "evaluate", "system=rising", "system.power_dbm=0", "system.noise_dbm=0", "method=random"
    words += ("data.test_samples=2",)
    on_draws = wsr(run(*words, "csi=statistical", "csi.draws=1"))
    assert on_draws == pytest.approx(np.log2([1 + 4, 1 + 9]).mean())
    level = (1 + 1 / 4 + 1 / 9) / 2  # The weakest subcarrier gets no power.
    assert wsr(run(*words, "system.subcarriers=3")) == pytest.approx(np.log2(36 * level**2) / 3)
    with pytest.raises(risbeam.InputError, match=r"system\.subcarriers must be 3"):
        run(*words)


@pytest.mark.slow
def test_a_training_learns_from_the_shown_draws_and_is_rated_on_the_others(run, drawn):
    channels = drawn(*ONE_USER, *DRAWS, "data.test_samples=60")
    channels["Hr"][:, 3:] *= 0.1
    np.savez("weak.npz", **channels)
    words = "train", "model=idqnn_plus", "budget=smoke", "budget.batch_size=16", *DRAWS[:2]
    strong, weak = (run(*words, f"channels={name}.npz")[0]["metrics"] for name in ("drawn", "weak"))
    assert weak["val/loss"] == pytest.approx(strong["val/loss"])
    for name in ("val/wsr_soft", "val/wsr_hard", "test/wsr"):
        assert weak[name] < strong[name] - 2


@pytest.mark.slow
def test_a_sweep_over_the_draws_is_one_curve(run, risbeam, store):
    run("evaluate", *ONE_USER, *DRAWS, "csi.draws=1,2,4", "method=random")
    assert risbeam("report", "out=report", f"store={store}").code == 0
    assert len([*Path("report").glob("*.png")]) == 1
