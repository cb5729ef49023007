import math
from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.scenarios.geometric import correlation_matrix
from risbeam.physics.scenarios.path_loss import Propagation
from tests.running import TINY

SIGHT = "system.rician_factor=inf"
# The surface is at (45, 15, 5) and faces along -y; the AP is at (0, 0, 10).
ONE_USER = "system.users=1", "system.antennas=1", "system.user={x:50,y:0,z:1.5}"


@pytest.fixture
def drawn(run):
    def draw(*words, command="channels"):
        run(command, "system=geometric", "data.test_samples=3", *words, "out=drawn.npz")
        with np.load("drawn.npz") as file:
            return {name: file[name].astype(complex) for name in ("G", "Hr", "Hd") if name in file}

    return draw


def aligned_power(channels):
    return abs(channels["Hr"][0, 0] * channels["G"][0, :, 0]).sum() ** 2


@pytest.mark.parametrize(("spacing", "largest"), [(0.5, 5.379), (0.25, 10.364), (0.125, 29.023)])
def test_the_correlation_has_the_eigenvalues_of_bjornson_and_sanguinetti(spacing, largest):
    values = torch.linalg.eigvalsh(correlation_matrix(1600, 40, spacing)).flip(0)
    assert float(values[0]) == pytest.approx(largest, abs=5e-4)
    assert spacing != 0.25 or float(values[:314].sum() / 1600) == pytest.approx(0.9262, abs=5e-5)


def test_drawn_channels_have_that_correlation(drawn):
    words = "system.elements=6", "system.columns=3", "system.spacing=0.2", "system.rician_factor=0"
    channels = drawn(*ONE_USER, *words, "system.correlation=isotropic", "data.test_samples=8000")
    places = 0.2 * np.array([(n % 3, n // 3) for n in range(6)])
    expected = np.sinc(2 * np.linalg.norm(places[:, None] - places, axis=-1))
    for rows in (channels["Hr"][:, 0], channels["G"][..., 0]):
        assert np.corrcoef(rows.T) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize("elements", [100, 400])
def test_free_space_gives_the_far_field_formula(drawn, elements, wavefront):
    channels = drawn(
        SIGHT, *ONE_USER, f"system.elements={elements}", f"system.wavefront={wavefront}"
    )
    area, first, second = (
        elements * (0.5 * 0.299792458 / 3.5) ** 2,
        math.hypot(45, 15, 5),
        math.hypot(5, 15, 3.5),
    )
    expected = area**2 * (15 / first) * (15 / second) / (4 * math.pi * first * second) ** 2
    assert 10 * math.log10(aligned_power(channels) / expected) == pytest.approx(0, abs=0.01)


def test_spherical_waves_are_plane_far_away_and_not_nearby(drawn):
    def difference(*words):
        plane, curved = (
            drawn(SIGHT, *words, f"system.wavefront={w}") for w in ("plane", "spherical")
        )
        return max(abs(curved[link] / plane[link] - 1).max() for link in ("G", "Hr"))

    assert difference("system.ris.y=2000", "system.power_dbm=60") < 0.002
    assert difference("system.user.y=14") > 0.1


@pytest.mark.parametrize(
    ("loss", "ground", "ghz", "expected"),
    [
        # By hand from Table 7.4.1-1, for heights of 10 and 1.5 m. At 3.5 GHz d'BP is 210.1 m.
        ("umi_los", 100, 3.5, 85.31),
        ("umi_los", 500, 3.5, 107.11),
        ("umi_nlos", 100, 3.5, 104.64),
        ("umi_nlos", 50, 28, 113.42),
        ("indoor_los", 20, 28, 84.48),
        ("indoor_nlos", 20, 28, 104.54),
    ],
)
def test_the_losses_of_3gpp(loss, ground, ghz, expected):
    distance, *heights = torch.tensor([math.hypot(ground, 8.5), 10, 1.5]).double()
    gain = Propagation(loss).gain(distance, heights, ghz)
    assert -10 * math.log10(gain) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_user_behind_gets_nothing_unless_the_surface_lets_through(drawn, run):
    places = "system.each_user=[{x:50,y:0},{x:50,y:[20,30]}]"
    reflected = drawn(places, "system.allow=[behind]")["Hr"]
    both = drawn(places, "surface=star")["Hr"]
    assert not reflected[:, 1].any() and both[:, 1].all() and (reflected[:, 0] == both[:, 0]).all()
    run("evaluate", "system=geometric", *TINY[:3], places, "surface=star", "method=random")
    assert risbeam.results("store")["surface.behind"][0] == [2]


def test_a_second_surface_adds_its_elements_and_blockage_removes_a_link(drawn):
    two = drawn(SIGHT, "system.elements=20", "system.more_ris=[{x:30,y:-9,z:5,azimuth_deg:90}]")
    other = drawn(SIGHT, "system.elements=10", "system.ris={x:30,y:-9,azimuth_deg:90}")
    assert all(two["Hr"][..., 10:].ravel() == other["Hr"].ravel())
    blocked = drawn("system.ris_user.blockage=0.3", "system.elements=2", "data.test_samples=2000")
    assert (blocked["Hr"][..., 0] == 0).mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("system.ris={x:0,y:0,z:10}", "the AP and a surface are at one place"),
        ("system.user={x:[40,50],y:[10,20],z:5}", "a surface and user 1 are at one place"),
        ("system.ap_ris.loss=indoor_los system.ris.x=200", "1 to 150 m"),
        ("system.ris_user.loss=umi_los system.user.y=10", "ground distance of 10 to 5000 m"),
        ("system.ap_ris.loss=umi_nlos system.carrier_ghz=140", "0.5 to 100 GHz"),
        ("system.correlation=isotropic system.elements=90000", "259.2 GB of memory"),
        ("system.each_user=[3]", "a list of places"),
        ("system.more_ris=[{x:20,y:15}]", "system.more_ris .* x, y, z"),
        ("system.more_ris={x:20,y:15}", "add brackets"),
        ("system.ris={x:20,azimuth:15}", "did you mean system.ris.azimuth_deg"),
        ("system.user.x=[1,2,3]", "system.user.x"),
        ("system.ap.spacing=0", "system.ap.spacing"),
        ("system.ap_ris.blockage=2", "system.ap_ris.blockage"),
        ("system.ris_user.rician_factor=-1", "system.ris_user.rician_factor"),
        ("system.correlation=true", "'none' or 'isotropic'"),
        ("surface=star system.user.y=[0,30]", "one side"),
    ],
)
def test_an_impossible_site_is_refused(run, words, cause):
    with pytest.raises(risbeam.InputError, match=cause):
        run("evaluate", "system=geometric", "method=random", *words.split())


def test_a_link_without_a_line_of_sight_has_rayleigh_fading_unless_told(drawn):
    def G(*words):
        return drawn("system.ap_ris.loss=umi_nlos", *words)["G"]

    assert (G() == G("system.ap_ris.rician_factor=0")).all()
    assert (G() != G("system.ap_ris.rician_factor=10")).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("system.ap_user.blockage=0.5", "no effect without system.direct=true"),
        ("system.ap_ris={exponent:3}", "exponent has no effect without system.ap_ris.loss="),
        ("system.user.x=9 system.each_user=[{x:9,y:0},{x:9,y:1}]", "beside system.each_user"),
        ("system.ap_ris.loss=umi_nlos system.ris_user.loss=umi_nlos " + SIGHT, "its own factor"),
        ("surface=active surface.shared_power=true surface.power_dbm=0", "power_dbm has no effect"),
        ("system.ris.azimuth_deg=90 system.element_pattern=isotropic", None),
        ("-m system.direct=false,true system.ap_user.blockage=0.5 out=${system.direct}.npz", None),
    ],
)
def test_a_key_that_the_site_would_ignore_is_refused(risbeam, words, cause):
    flags = ["-m"] if words.startswith("-m") else []
    usual = "system=geometric", "data.test_samples=1", "out=site.npz"
    code, _, err = risbeam("channels", *flags, *usual, *words.removeprefix("-m").split())
    assert (code == 2 and cause in err) if cause else (code, err) == (0, "")


@pytest.mark.slow
def test_an_unknown_scene_gets_the_list_of_shipped_ones(drawn):
    with pytest.raises(risbeam.InputError, match=r"Sionna ships: box, .*simple_street_canyon"):
        drawn("scene=street_canyon", command="trace")


@pytest.mark.slow
def test_a_run_and_the_report_show_the_site_and_a_checkpoint_remembers_it(run, store):
    words = "system=geometric", *TINY, "system.ris.x=20,40", "model=idqnn_plus"
    first, _ = run("train", *words)
    assert (store / "artifacts" / first["run_id"] / "artifacts" / "site.png").exists()
    assert run("rerun", f"runs:/{first['run_id']}") == [first]
    (tested,) = run("evaluate", *TINY[1:4], f"checkpoint={first['checkpoint']}")
    assert tested["metrics"]["test/wsr"] == pytest.approx(first["metrics"]["test/wsr"])
    (moved,) = run("evaluate", *TINY[1:4], f"checkpoint={first['checkpoint']}", "system.ris.y=30")
    assert moved["metrics"]["test/wsr"] < tested["metrics"]["test/wsr"]
    run("report")
    (sites,) = Path("report").glob("train_ris_x_*_site.csv")
    assert sites.read_text().count("surface") == 2


@pytest.mark.slow
def test_sionna_gives_the_same_channels_in_empty_space_and_others_above_a_floor(drawn):
    words = "system.direct=true", "system.ap.columns=2"
    ours, traced = drawn(SIGHT, *words), drawn(*words, command="trace")
    for link in ours:
        assert traced[link] == pytest.approx(ours[link], rel=2e-3, abs=0)
    rates = [risbeam.solve(each, power_dbm=20, noise_dbm=-94).wsr for each in (ours, traced)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)
    inside = "system.ris={x:20,y:8}", "system.user={x:[25,30],y:[-3,3]}", *words
    street = drawn(*inside, "scene=simple_street_canyon", command="trace")
    assert 0.1 < abs(street["Hd"] / drawn(SIGHT, *inside)["Hd"] - 1).mean() < 3
