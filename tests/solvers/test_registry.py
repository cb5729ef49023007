import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest
import yaml

from risbeam.errors import InputError
from risbeam.solvers.registry import SOLVERS, make_solver, register_solver, solver_names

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
    register_solver("mine", lambda depth=1: depth)
    assert "mine" in solver_names()
    assert make_solver("mine", depth=3) == 3
    assert make_solver("search", start="mine").start == "mine"
    with pytest.raises(InputError, match="built-in"):
        register_solver("ao", dict)


def test_simple_solvers_do_not_load_numba():
    code = (
        "import sys, numpy as np, risbeam;"
        "links = dict(G=np.ones((3, 6, 4)), Hr=np.ones((3, 2, 6)), Hd=np.ones((3, 2, 4)));"
        "risbeam.solve(links, 'random'); risbeam.solve(links, 'no_ris');"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
