"""Surfaces, objectives and CSI models mean by default what their users mean."""

import numpy as np
import pytest

import risbeam
from risbeam import InputError, Link

NOISE_MW, POWER_MW = 10**-11.745, 10**0.5
SMALL = "system.elements=4", "data.test_samples=4", "method=random"


def links(users=2, samples=3, scale=1.0):
    chance = np.random.default_rng(0)

    def gains(size, *shape):
        return size * chance.normal(size=(samples, *shape, 2)).view(complex)[..., 0]

    return {
        "G": gains(1e-4, 6, 4),
        "Hr": gains(1e-3 * scale, users, 6),
        "Hd": gains(1e-6 * scale, users, 4),
    }


def sent_by_surface(solved, gains):
    incident = (abs(gains["G"] @ solved.W) ** 2).sum(2) + NOISE_MW
    return (solved.amplitude**2 * incident).sum(1)


def test_an_active_surface_has_30_db_and_shares_the_power():
    solved = risbeam.solve(gains := links(), "random", surface="active")
    assert 20 * np.log10(solved.amplitude.max()) == pytest.approx(30)
    total = sent_by_surface(solved, gains) + (abs(solved.W) ** 2).sum((1, 2))
    assert total == pytest.approx(POWER_MW, rel=1e-6)


def test_an_active_surface_gets_its_own_power_and_any_gain_when_asked():
    surface = {"name": "active", "power_dbm": -10, "max_gain_db": None}
    solved = risbeam.solve(gains := links(), "random", surface=surface)
    assert 20 * np.log10(solved.amplitude.max()) > 45
    assert sent_by_surface(solved, gains) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "power_dbm", "shared"),
    [
        ({}, -20, True),
        ({"shared_power": True}, -20, True),
        ({"shared_power": False}, -20, False),
        ({"power_dbm": -20}, -20, False),
        ({"power_dbm": -5, "shared_power": True}, -5, True),
    ],
)
def test_a_stored_active_surface_keeps_its_key_and_its_meaning(keys, power_dbm, shared):
    stored = {"power_dbm": power_dbm, "shared_power": shared}
    stored |= {"noise_dbm": None, "max_gain_db": None}
    link = Link(surface={"name": "active", "max_gain_db": None, **keys})
    assert link.identity()["surface"] == {"name": "active", "options": stored}
    assert Link.from_identity(link.identity()) == link


def test_an_active_surface_asks_for_its_noise_on_gains_over_the_noise():
    gains = links(scale=NOISE_MW**-0.5)
    with pytest.raises(InputError, match=r"surface\.noise_dbm"):
        risbeam.solve(gains, "random", surface="active", noise_dbm=0)
    surface = {"name": "active", "noise_dbm": -117.45}
    divided = risbeam.solve(gains, "random", surface=surface, noise_dbm=0)
    raw = risbeam.solve(links(), "random", surface="active")
    assert divided.wsr == pytest.approx(raw.wsr, rel=1e-3)


def test_the_pilots_noise_follows_the_systems():
    csi = {"name": "pilots", "estimator": "ls", "pilots": 14, "pilot_power_dbm": -10}
    raw = risbeam.solve(links(), "random", csi=csi)
    divided = risbeam.solve(links(scale=NOISE_MW**-0.5), "random", csi=csi, noise_dbm=0)
    quiet = risbeam.solve(links(), "random", csi=csi | {"pilot_noise_dbm": -200})
    assert divided.wsr == pytest.approx(raw.wsr, rel=1e-4) and raw.wsr.mean() < quiet.wsr.mean()


@pytest.mark.parametrize(("system", "noise_dbm"), [("jiang2021", -100), ("paper", -90)])
def test_a_scenario_may_state_the_pilots_noise(system, noise_dbm):
    link = Link.from_config({"system": {"name": system, "noise_dbm": -90}, "csi": "pilots"})
    assert link.config()["csi.pilot_noise_dbm"] == noise_dbm


@pytest.mark.parametrize("phases", ["[0,3.14159]", "[-1.57,1.57]", "[3.14,6.29]"])
def test_states_in_radians_are_refused(run, phases):
    with pytest.raises(InputError, match=r"surface\.phase_deg"):
        run("evaluate", "surface=table", "surface.gain_db=[0,0]", f"surface.phase_deg={phases}")


def test_a_star_surface_must_be_told_who_is_behind_it(run):
    with pytest.raises(InputError, match=r"surface\.behind"):
        run("evaluate", "surface=star", *SMALL)
    nobody = risbeam.solve(
        one := links(samples=1), "random", surface={"name": "star", "behind": []}
    )
    assert nobody.wsr == pytest.approx(risbeam.solve(one, "random").wsr, rel=1e-3)


def balanced_rate(H):
    """The highest common rate of two users, by bisection on the split of the uplink's power."""
    low, high = 0.0, 1.0
    for _ in range(60):
        split = (low + high) / 2
        scaled = np.sqrt([[split], [1 - split]]) * H * (POWER_MW / NOISE_MW) ** 0.5
        rates = -np.log2(np.linalg.inv(np.eye(2) + scaled @ scaled.conj().T).diagonal().real)
        low, high = (split, high) if rates[0] < rates[1] else (low, split)
    return rates[0]


def test_no_ris_balances_the_users_that_have_a_direct_link():
    gains = links(users=3)
    gains["Hd"][0, 0] = gains["Hd"][2, 1] = 0
    rates = risbeam.solve(gains, "no_ris", objective="max_min").rates
    first, last = balanced_rate(gains["Hd"][0, 1:]), balanced_rate(gains["Hd"][2, ::2])
    assert rates[::2] == pytest.approx(np.array([[0, first, first], [last, 0, last]]), rel=1e-4)
    assert rates[1] == pytest.approx(rates[1, 0], rel=1e-4)


@pytest.mark.parametrize("surface", ["active", {"name": "star", "behind": [3]}])
def test_a_user_without_any_channel_is_left_out_on_every_surface(surface):
    gains = links(users=3, samples=1)
    gains["Hr"][:, 0] = gains["Hd"][:, 0] = 0
    (rates,) = risbeam.solve(gains, "random", objective="max_min", surface=surface).rates
    assert rates[0] == 0 and rates[1] == pytest.approx(rates[2], rel=1e-3) and rates[1] > 1


def test_the_least_power_is_that_of_the_users_who_have_a_channel():
    def solve(gains, *floors):
        return risbeam.solve(gains, "random", objective="min_power", min_rates=floors)

    gains = links(users=3, samples=1)
    others = solve(gains | {link: gains[link][:, 1:] for link in ("Hr", "Hd")}, 1, 1)
    gains["Hr"][:, 0] = gains["Hd"][:, 0] = 0
    solved = solve(gains, 1, 1, 1)
    assert (abs(solved.W) ** 2).sum() == pytest.approx((abs(others.W) ** 2).sum())
    assert solved.rates[0] == pytest.approx([0, 1, 1]) and not solved.feasible[0]
    assert (abs(solve(gains, 1, 0, 0).W) ** 2).sum() < 1e-6


def test_a_solver_that_leaves_the_precoder_to_us_gets_a_balanced_one():
    class Flat:
        objectives = "any"

        def solve(self, channels, link, seed):
            return risbeam.Design(np.zeros((len(channels), channels.elements)))

    risbeam.register_solver("flat", Flat)
    gains = links(users=3, samples=1)
    gains["Hr"][:, 0] = gains["Hd"][:, 0] = 0
    best = balanced_rate((gains["Hd"] + gains["Hr"] @ gains["G"])[0, 1:])
    (rates,) = risbeam.solve(gains, "flat", objective="max_min").rates
    assert rates == pytest.approx([0, best, best], rel=1e-4)
