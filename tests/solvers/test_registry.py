import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest
import yaml

from risbeam.errors import InputError
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import SOLVERS, make_solver, register_solver

CONF = Path(__file__).parents[2] / "conf" / "method"


@pytest.mark.parametrize("name", sorted(SOLVERS.built_in))
def test_the_config_holds_the_defaults(name):
    config = yaml.safe_load((CONF / f"{name}.yaml").read_text())
    assert config == {"name": name, **asdict(make_solver(name))}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("serch", {}, "method must be one of ao, "),
        ("search", {"efort": 2}, "method.efort is not a setting of search, which has effort, "),
        ("random", {"effort": 2}, "method.effort .* which has none"),
        ("search", {"effort": 0}, "method.effort"),
        ("search", {"effort": 1.5}, "method.effort"),
        ("search", {"effort": True}, "method.effort"),
        ("search", {"start": "search"}, "method.start"),
        ("ao", {"starts": "2"}, "method.starts"),
        ("two_beams", {"share": 1}, "method.share"),
        ("two_beams", {"lean": "much"}, "method.lean"),
        ("bcd", {"iterations": -1}, "method.iterations"),
    ],
)
def test_bad_settings_are_refused_by_key(name, options, message):
    with pytest.raises(InputError, match=message):
        make_solver(name, **options)


def test_an_outside_solver_is_made_and_can_start_a_search():
    channels = draw_channels(Scenario(elements=100), 10, 0, "test")
    thorough = make_solver("search", effort=30).solve(channels, Link(), 0)

    class Recalled:
        def solve(self, channels, link, seed):
            return thorough

    def wsr(name, **options):
        return score(make_solver(name, **options).solve(channels, Link(), 0), channels, Link()).wsr

    register_solver("mine", Recalled)
    started, given = wsr("search", start="mine"), wsr("mine")
    assert (started >= given - 1e-9).all()
    assert (wsr("search") < given - 1e-3).any()
    with pytest.raises(InputError, match="built-in"):
        register_solver("ao", dict)


@pytest.mark.slow
def test_simple_solvers_do_not_load_numba():
    code = (
        "import sys, numpy as np, risbeam;"
        "links = dict(G=np.ones((3, 6, 4)), Hr=np.ones((3, 2, 6)), Hd=np.ones((3, 2, 4)));"
        "risbeam.solve(links, 'random', noise_dbm=0);"
        "risbeam.solve(links, 'no_ris', noise_dbm=0);"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
