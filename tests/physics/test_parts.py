"""Parts as classes: a user's is written as a built-in one is."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
import yaml
from pydantic import NonNegativeFloat

import risbeam
from risbeam import InputError, Link
from risbeam.errors import PluginError
from risbeam.keys.placement import nested
from risbeam.locations import CONF
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.surfaces import SURFACES
from risbeam.solvers.registry import best_solver

CHANNELS = draw_channels(Scenario(6), 3, 0, "test")
TABLE = {"name": "table", "gain_db": [0, -1, -2], "phase_deg": [0, 100, 200]}


@dataclass(frozen=True)
class Lossy(risbeam.Surface):
    loss_db: NonNegativeFloat = 3.0

    def reflection(self, phase):
        return 10 ** (-self.loss_db / 20) * torch.exp(1j * phase)


@dataclass(frozen=True)
class Boosting(risbeam.Surface):
    most: float = 2.0

    free_amplitudes = True

    def amplitudes(self, control, channels, link):
        return self.most * (control + 3).sigmoid()

    def faults(self, amplitude, W, channels, link):
        yield amplitude.amax(-1) > self.most, "an amplitude is over surface.most"


@dataclass(frozen=True)
class OneUser(risbeam.Objective):
    user: int = 0

    def worth(self, outcome):
        return outcome.rates[..., self.user]


@dataclass(frozen=True)
class Faded(risbeam.Csi):
    factor: float = 0.5

    def estimate(self, channels, link, generator):
        return channels.map(lambda gains: self.factor * gains)


@pytest.mark.slow
def test_a_passive_class_has_its_fields_as_keys(run):
    risbeam.register_surface("lossy", Lossy)
    words = "evaluate", "system.elements=6", "data.test_samples=3", "method=random"
    (lossy,) = run(*words, "surface=lossy", "surface.loss_db=6")
    (weaker,) = run(*words, "system.power_dbm=-1")
    assert lossy["metrics"]["test/wsr"] == pytest.approx(weaker["metrics"]["test/wsr"])
    for wrong in ("much", -1):
        with pytest.raises(InputError, match=r"surface\.loss_db"):
            run(*words, "surface=lossy", f"surface.loss_db={wrong}")


def test_a_class_with_free_amplitudes_is_taken_by_the_methods_that_set_them():
    risbeam.register_surface("boosting", Boosting)
    solved = risbeam.solve(CHANNELS, "random", surface={"name": "boosting", "most": 10})
    G, Hr = (gains.numpy() for gains in CHANNELS.tensors)
    heard = abs((Hr * (solved.amplitude * np.exp(1j * solved.phase))[:, None]) @ G @ solved.W) ** 2
    signal = heard.diagonal(0, 1, 2)
    rates = np.log2(1 + signal / (10**-11.745 + heard.sum(2) - signal))
    assert solved.rates == pytest.approx(rates, rel=1e-4) and 9 < solved.amplitude.max() <= 10
    with pytest.raises(InputError, match=r"surface=boosting.*method=gradient"):
        risbeam.solve(CHANNELS, "ao", surface="boosting")


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({"free_amplitudes": True}, "reflection"),
        ({"noise": lambda self, channels, reflection: torch.full((2,), 9.0)}, "noise"),
    ],
)
def test_a_method_that_solvers_would_ignore_is_refused(changes, method):
    risbeam.register_surface("mixed", type("Mixed", (Lossy,), changes))
    with pytest.raises(PluginError, match=f"{method}.*free_amplitudes"):
        risbeam.solve(CHANNELS, "random", surface="mixed")


def test_an_option_cannot_have_the_name_of_a_key_that_it_would_never_get():
    risbeam.register_csi("mean", lambda channels, link, generator, draws=4: channels)
    risbeam.register_surface("wide", lambda phase, columns=4: torch.exp(1j * phase))
    with pytest.raises(InputError, match=r"csi\.draws"):
        risbeam.solve(CHANNELS, "random", csi={"name": "mean", "draws": 9})
    with pytest.raises(InputError, match=r"surface\.columns"):
        risbeam.solve(CHANNELS, "random", surface={"name": "wide", "columns": 9})


def test_an_objective_class_reads_the_section_of_its_name(run):
    risbeam.register_objective("one_user", OneUser)
    words = "system.elements=6", "data.test_samples=3", "method=random", "objective=one_user"
    (result,) = run("evaluate", *words, "+one_user.user=1")
    metrics = result["metrics"]
    assert metrics["test/objective"] == metrics["test/rate_user_2"] > metrics["test/rate_user_1"]


def test_a_csi_class_decides_what_a_method_sees():
    seen = []

    class Spy:
        def solve(self, channels, link, seed):
            seen.append(channels.G)
            return risbeam.Design(np.zeros((len(channels), channels.elements)))

    risbeam.register_csi("faded", Faded)
    risbeam.register_solver("spy", Spy)
    risbeam.solve(CHANNELS, "spy", csi={"name": "faded", "factor": 0.25})
    assert torch.allclose(seen[0], 0.25 * CHANNELS.G.to(seen[0]), atol=0)


@pytest.mark.parametrize(
    "sections",
    [
        {"csi": {"eta": 0.3}, "surface": {"name": "varactor", "a": 0.5}},
        {"surface": TABLE | {"group": [1, 2]}, "system": {"columns": 2, "weights": [1, 2]}},
        {"surface": {"name": "star", "behind": [1]}, "objective": "max_min"},
        {"objective": "energy_efficiency", "energy": {"static_mw": 5}, "surface": "active"},
        {"objective": "min_power", "qos": {"min_rates": [1, 2]}, "csi": "pilots"},
    ],
)
def test_a_link_comes_back_from_its_config_and_from_its_identity(sections):
    link = Link.from_config(sections)
    assert link != Link()
    assert Link.from_config(nested(link.config())) == link == Link.from_identity(link.identity())


@pytest.mark.parametrize("name", sorted(SURFACES.built_in))
def test_each_surface_has_a_yaml_with_its_defaults(name):
    listed = yaml.safe_load((CONF / "surface" / f"{name}.yaml").read_text())
    assert (
        listed["name"] == name
        and listed["group"] == [1, 1]
        and listed | SURFACES.config(name) == listed
    )


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        ({"objective": "max_min", "surface": TABLE, "eta": 0.1}, "search"),
        ({"surface": "active"}, "gradient"),
        ({"objective": "energy_efficiency"}, "gradient"),
    ],
)
def test_the_best_solver_takes_the_problem(parts, name):
    assert best_solver(CHANNELS.shape, Link(**parts)) == name
