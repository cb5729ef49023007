"""Subcarriers, several antennas and observers in scenarios."""

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.scenarios.geometric import sight_towards
from risbeam.physics.scenarios.site import AccessPoint, Pose, Region, Site

SIGHT = "system.rician_factor=inf", "system.direct=true", "system.elements=6", "system.columns=3"
PLACES = (
    "system.each_user=[{x:50,y:0},{x:41,y:3}]",
    "system.user_antennas=3",
    "system.observers=1",
    "system.observer={x:30,y:-2}",
)
BAND = "system.subcarriers=4", "system.bandwidth_mhz=800"


@pytest.fixture
def drawn(run):
    def draw(*words, command="channels"):
        run(command, "system=geometric", "data.test_samples=2", *words, "out=drawn.npz")
        with np.load("drawn.npz") as file:
            return {name: file[name].astype(complex) for name in ("G", "Hr", "Hd") if name in file}

    return draw


def direction(gains):
    return gains / abs(gains)


def test_each_subcarrier_has_the_phase_of_its_own_wavelength_at_each_antenna(drawn):
    channels = drawn(*SIGHT, *PLACES, *BAND, "system.wavefront=spherical")
    pitch = 0.299792458 / 3.5 / 2
    elements = np.array(
        [(45 + pitch * (n % 3 - 1), 15, 5 + pitch * (0.5 - n // 3)) for n in range(6)]
    )
    antennas = np.array([(0, pitch * (m - 1.5), 10) for m in range(4)])
    users = [(x - pitch * (r - 1), y, 1.5) for x, y in ((50, 0), (41, 3)) for r in range(3)]
    rows = np.array([*users, (30, -2, 1.5)])
    waves = np.array([3.1, 3.3, 3.5, 3.7])[:, None, None] / 0.299792458
    ends = {"G": (elements, antennas), "Hr": (rows, elements), "Hd": (rows, antennas)}
    for name, (one, other) in ends.items():
        expected = np.exp(-2j * np.pi * waves * np.linalg.norm(one[:, None] - other, axis=-1))
        assert direction(channels[name][1]) == pytest.approx(expected, abs=1e-3), name


def test_the_scattered_waves_have_the_delay_spread_and_the_power_of_a_narrow_band(drawn):
    words = *SIGHT, *PLACES, "system.rician_factor=0", "data.test_samples=400"
    band = "system.subcarriers=2", "system.bandwidth_mhz=0.4", "system.delay_spread_ns=80"
    wide, narrow = drawn(*words, *band), drawn(*words)
    for name, gains in wide.items():
        power = np.mean(abs(gains) ** 2)
        assert power == pytest.approx(np.mean(abs(narrow[name]) ** 2), rel=0.06)
        # For a small step f, the correlation is 1 - (2 pi f spread)^2 / 2.
        correlation = abs(np.mean(gains[:, 0] * gains[:, 1].conj())) / power
        assert (2 - 2 * correlation) ** 0.5 / (2 * np.pi * 0.2e6) == pytest.approx(80e-9, rel=0.06)


def test_a_users_antennas_are_blocked_together(drawn):
    Hr = drawn(*SIGHT, *PLACES, *BAND, "system.ris_user.blockage=0.5", "data.test_samples=60")["Hr"]
    is_open = abs(Hr).sum((1, 3)) > 0
    assert (is_open[:, :3] == is_open[:, :1]).all() and (is_open[:, 3:6] == is_open[:, 3:4]).all()
    assert (is_open[:, 0] != is_open[:, 3]).any() and (is_open[:, 3] != is_open[:, 6]).any()


def test_the_responses_for_a_beam_pattern_are_those_of_an_observer_there(drawn):
    channels, ris = drawn(*SIGHT, *PLACES), Pose(45, 15, 5, -90)
    site = Site(AccessPoint(0, 0, 10), ris, Region(50, 0), elements=6, columns=3)
    Hr, Hd = sight_towards(site, torch.tensor([[30, -2, 1.5]]))
    assert Hr.numpy() == pytest.approx(channels["Hr"][0, 6:], rel=1e-4)
    assert Hd.numpy() == pytest.approx(channels["Hd"][0, 6:], rel=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("system.subcarriers=4", "system=geometric"),
        ("system=guo2020 system.observers=1", "system=geometric"),
        ("system=geometric system.subcarriers=4 csi=pilots", "csi=pilots"),
        ("system=geometric system.subcarriers=4 system.bandwidth_mhz=2e7", "system.bandwidth_mhz"),
        ("system=geometric system.subcarriers=4096 system.elements=9000", "system.subcarriers"),
        ("system=geometric system.bandwidth_mhz=40", "without system.subcarriers"),
        ("system=geometric system.each_observer=[{x:9,y:0}]", "system.observers"),
        ("system=geometric system.observers=1 system.observer.y=20", "observer 1"),
        ("system=geometric system.user_antennas=100", "system.user_antennas"),
    ],
)
def test_refusals_name_the_cause(run, words, cause):
    with pytest.raises(risbeam.InputError, match=cause):
        run("channels", *words.split(), "out=never.npz")


@pytest.mark.slow
def test_tracing_empty_space_gives_the_lines_of_sight_with_their_delays(drawn):
    pytest.importorskip("sionna.rt")
    traced = drawn(*SIGHT[1:], *PLACES, *BAND, command="trace")
    for name, gains in drawn(*SIGHT, *PLACES, *BAND).items():
        assert traced[name] == pytest.approx(gains, rel=0.01), name
