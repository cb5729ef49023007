"""`gradient`, and the users' solvers that leave W to risbeam."""

import itertools
import math

import numpy as np
import pytest
import torch

import risbeam
from risbeam import Design, Link, ops
from risbeam.errors import InputError
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import Scored, score
from risbeam.solvers.registry import SOLVERS, make_solver

LINKS = {
    "continuous": Link(bits=None),
    "one bit": Link(bits=1),
    "varactor": Link(bits=None, surface="varactor"),
    "table": Link(surface={"name": "table", "gain_db": (0, -6, -1), "phase_deg": (10, 90, 200)}),
    "groups": Link(surface={"name": "ideal", "group": (1, 2)}),
    "max_min": Link(objective="max_min"),
    "min_rates": Link(objective={"name": "min_rates", "min_rates": (1, 1)}),
    "errors": Link(eta=0.3),
}


def value(name, channels, link):
    outcome = Scored(make_solver(name).solve(channels, link, 0), channels, link, 0, 16).outcome
    return float(link.objective.value(outcome).mean())


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.slow
def test_gradient_comes_near_to_search_on_every_built_in_problem(name):
    channels = draw_channels(Scenario(elements=20), 12, 0, "test", LINKS[name].csi)
    share = value("gradient", channels, LINKS[name]) / value("search", channels, LINKS[name])
    # The objective jumps where the floors are just met, which a gradient does not see.
    assert share > (0.9 if name == "min_rates" else 0.95)


def test_gradient_finds_the_optimum_of_a_registered_objective():
    risbeam.register_objective("log_rate", lambda outcome: outcome.rates.log().mean(-1))
    link = Link(bits=1, power_dbm=30, objective="log_rate")
    channels = draw_channels(Scenario(elements=5, antennas=1), 6, 0, "test").to(torch.cdouble)
    # With one antenna W is a split of the power, so all designs can be listed.
    share = np.linspace(1e-4, 1 - 1e-4, 2000)[:, None, None] * [1, -1] + [0, 1]
    best = np.full(6, -np.inf)
    for phase in itertools.product([0, math.pi], repeat=5):
        H = ops.effective_channel(link.normalise(channels), torch.tensor(phase).expand(6, 5))
        gain = H[..., 0].abs().square().numpy()
        rates = np.log2(1 + gain * share / (1 + gain * (1 - share)))
        best = np.maximum(best, np.log(rates).mean(-1).max(0))
    assert value("gradient", channels, link) == pytest.approx(best.mean(), abs=2e-3)


@pytest.mark.parametrize(("name", "limit_dbm"), [("gradient", 10), ("random", 60)])
def test_less_power_is_sent_where_the_objective_charges_for_it(name, limit_dbm):
    risbeam.register_objective("net", lambda outcome: outcome.rates[..., 0] - outcome.power_mw)
    channels = risbeam.Channels(*[torch.ones(1, 1, 1, dtype=torch.cdouble)] * 2)
    link = Link(power_dbm=limit_dbm, noise_dbm=-10, objective="net")
    sent = score(make_solver(name).solve(channels, link, 0), channels, link).W.abs() ** 2
    # log2(1 + 10 p) - p is largest at p = 1 / ln 2 - 1 / 10.
    assert sent.item() == pytest.approx(1 / math.log(2) - 0.1, rel=0.02)


TAKE_ANY_OBJECTIVE = {"gradient", "random", "no_ris", "centre", "strongest_tap"}


@pytest.mark.parametrize("name", sorted(SOLVERS.built_in.keys() - TAKE_ANY_OBJECTIVE))
def test_the_other_optimisers_refuse_a_registered_objective(name):
    risbeam.register_objective("log_rate", lambda outcome: outcome.rates.log().mean(-1))
    channels = draw_channels(Scenario(elements=6), 2, 0, "test")
    with pytest.raises(InputError, match=f"method={name} .* objective=log_rate.* method=gradient"):
        risbeam.solve(channels, name, objective="log_rate")


@pytest.mark.parametrize("name", ["one bit", "table", "max_min", "errors"])
def test_a_design_without_a_precoder_gets_the_best_one(name):
    link = LINKS[name]
    channels = draw_channels(Scenario(elements=20), 8, 0, "test", link.csi)
    whole = make_solver("search").solve(channels, link, 0)

    class PhasesOnly:
        objectives = "any"

        def solve(self, channels, link, seed):
            return Design(whole.phase.numpy())

    risbeam.register_solver("phases", PhasesOnly)
    assert value("phases", channels, link) == pytest.approx(
        value("search", channels, link), rel=5e-3
    )


def test_phases_that_the_surface_cannot_take_are_not_rounded_in_silence():
    class OffGrid:
        def solve(self, channels, link, seed):
            return Design(torch.full((len(channels), channels.elements), 0.3))

    risbeam.register_solver("off_grid", OffGrid)
    with pytest.raises(risbeam.RisbeamError, match="method 'off_grid'"):
        risbeam.solve(draw_channels(Scenario(elements=6), 2, 0, "test"), "off_grid")
