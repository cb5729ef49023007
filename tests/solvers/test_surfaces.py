import numpy as np
import pytest

import risbeam
from tests.solvers.brute_force import (
    UNIT,
    cascade_of,
    channel_of,
    gaussian,
    rates_of,
    rayleigh,
    two_user_rates,
)

pytestmark = pytest.mark.filterwarnings("ignore:the given arrays")

QUARTERS = np.arange(4) * np.pi / 2
LOSSY_BIT = {"gain_db": [-1, -5], "phase_deg": [0, 92]}
# Out of order, so that levels cannot be confused with places on a grid.
THREE = {"gain_db": [-1.5, -0.5, -3], "phase_deg": [215, 10, 100]}


def table_states(table):
    return 10 ** (np.array(table["gain_db"]) / 20) * np.exp(1j * np.radians(table["phase_deg"]))


VARACTOR = (0.8 * ((np.sin(QUARTERS - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2) * np.exp(1j * QUARTERS)
ON_OFF = {"gain_db": [0, -30], "phase_deg": [0, 0]}
SURFACES = {
    "varactor": ("varactor", VARACTOR, None),
    "lossy bit": (LOSSY_BIT, table_states(LOSSY_BIT), None),
    "three states": (THREE, table_states(THREE), None),
    "on and off": (ON_OFF, table_states(ON_OFF), None),
    "groups": ({"group": [2, 1]}, np.exp(1j * QUARTERS), [0, 1, 0, 1]),
}
each_surface = pytest.mark.parametrize(
    ("surface", "states", "groups"), SURFACES.values(), ids=SURFACES
)


@each_surface
@pytest.mark.parametrize("direct", [False, True])
def test_exhaustive_and_search_find_the_optimum(surface, states, groups, direct):
    links = rayleigh(5, 4, 3, 2, direct)
    best = two_user_rates(links, states, groups).mean(-1).max((1, 2))
    settings = {"surface": surface, "columns": 2, **UNIT}
    assert risbeam.solve(links, "exhaustive", **settings).wsr == pytest.approx(best, abs=1e-3)
    assert risbeam.solve(links, **settings).wsr.mean() > 0.995 * best.mean()


@each_surface
@pytest.mark.parametrize("method", ["search", "ao", "bcd", "random"])
def test_a_solution_names_real_states_and_earns_its_rates(surface, states, groups, method):
    links = rayleigh(4, 4, 2, 3, direct=True)
    found = risbeam.solve(links, method, surface=surface, columns=2, **UNIT)
    assert found.amplitude * np.exp(1j * found.phase) == pytest.approx(states[found.level])
    assert found.rates == pytest.approx(rates_of(channel_of(links, found), found.W))
    if groups:
        assert (found.level[:, :2] == found.level[:, 2:]).all()


@pytest.mark.parametrize("eta", [0, 0.3])
@pytest.mark.parametrize("method", ["search", "ao", "bcd"])
def test_ignoring_the_surface_costs_rate(method, eta):
    links = rayleigh(30, 24, 3, 2, gain=0.2)
    actual, refitted, ideal = (
        risbeam.solve(links, method, surface="varactor", eta=eta, design_for=name, **UNIT)
        for name in ("actual", "ideal_phases", "ideal")
    )
    assert actual.wsr.mean() > 1.02 * refitted.wsr.mean() > 1.02 * ideal.wsr.mean()
    unaware = risbeam.solve(links, method, eta=eta, **UNIT)
    assert (ideal.level == unaware.level).all() and pytest.approx(unaware.W) == ideal.W


@pytest.mark.parametrize("users", [2, 3])
def test_the_ideal_grid_as_a_table_and_a_product_as_a_cascade_change_nothing(users):
    links = rayleigh(60, 16, 4, users, direct=True, gain=0.3)
    ideal = risbeam.solve(links, **UNIT).wsr.mean()
    grid = {"gain_db": [0] * 4, "phase_deg": [0, 90, 180, 270]}
    assert risbeam.solve(links, surface=grid, **UNIT).wsr.mean() == pytest.approx(ideal, rel=3e-3)
    cascade = {"cascade": cascade_of(links), "Hd": links["Hd"]}
    assert risbeam.solve(cascade, **UNIT).wsr.mean() == pytest.approx(ideal, rel=3e-3)


@pytest.mark.parametrize("method", ["exhaustive", "search", "ao", "bcd"])
def test_a_cascade_of_full_rank(method):
    links = {"cascade": gaussian(np.random.default_rng(1), 6, 4, 2, 3)}
    best = two_user_rates(links, np.exp(1j * QUARTERS)).mean(-1).max((1, 2)).mean()
    found = risbeam.solve(links, method, **UNIT)
    assert found.rates == pytest.approx(rates_of(channel_of(links, found), found.W))
    assert (0.9 if method in ("ao", "bcd") else 0.999) < found.wsr.mean() / best < 1.0001


def test_eta_on_a_cascade_is_the_error_of_its_entries():
    # One path of gain 2 with eta = 0.5: the truth is CN(2, 2).
    found = risbeam.solve({"cascade": np.full((300, 1, 1, 1), 2 + 0j)}, "random", eta=0.5, **UNIT)
    truth = 2 + np.sqrt(2) * gaussian(np.random.default_rng(0), 10**6)
    assert found.wsr.mean() == pytest.approx(np.log2(1 + abs(truth) ** 2).mean(), abs=0.03)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_a_grid_loses_what_the_textbook_says(bits, loss_db):
    links = rayleigh(8, 8000, 1, 1, gain=0.01)
    lined_up = (abs(links["G"][..., 0] * links["Hr"][:, 0]).sum(1)) ** 2
    snr = 2 ** risbeam.solve(links, bits=bits, **UNIT).wsr - 1
    # The best common turn of the grid gains a little, which fades as 1 / sqrt(N).
    assert 10 * np.log10(lined_up.mean() / snr.mean()) == pytest.approx(loss_db, rel=0.04)


def test_a_users_solver_works_where_it_can_and_is_refused_by_name_elsewhere():
    class Mine:
        def solve(self, channels, link, seed):
            W = channels.G[:, : channels.users].mT
            return risbeam.Design(0 * channels.G[..., 0].real, W / W.norm())

    risbeam.register_solver("mine", Mine)
    links = rayleigh(3, 6, 4, 2, gain=1e-5)
    varactor = risbeam.solve(links, "mine", surface="varactor")
    assert varactor.amplitude == pytest.approx(abs(VARACTOR[0]))
    with pytest.raises(risbeam.InputError, match="'mine' needs G and Hr"):
        risbeam.solve({"cascade": cascade_of(links)}, "mine")
    with pytest.raises(risbeam.RisbeamError, match=r"'mine'.*not among.*design_for=ideal"):
        risbeam.solve(links, "mine", surface=THREE)
    assert risbeam.solve(links, "mine", surface=THREE, design_for="ideal").level.shape == (3, 6)
    with pytest.raises(risbeam.InputError, match=r"mine .* objective=max_min"):
        risbeam.solve(links, "mine", objective="max_min")


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        ({"gain_db": [-1], "phase_deg": [0]}, "2 to 256 states"),
        ({"gain_db": [-1, -2], "phase_deg": [0, 90, 180]}, "have 2 and 3"),
        ({"gain_db": [0.9, 0.6], "phase_deg": [0, 180]}, "looks linear"),
        ({"gain_db": [-1, -1], "phase_deg": [0, 360]}, "states that differ"),
        ({"group": [2, 4]}, "does not tile an array of 1 rows by 6"),
        ({"group": [0, 1]}, "surface.group"),
        ({"group": [2]}, "surface.group"),
        ({"a": 0.5}, "surface.a is not a setting"),
        ("pin", "one of .*varactor.*'pin'"),
    ],
)
def test_a_surface_that_cannot_be_is_refused(surface, message):
    with pytest.raises(risbeam.InputError, match=message):
        risbeam.solve(rayleigh(1, 6, 4, 2), surface=surface, **UNIT)
