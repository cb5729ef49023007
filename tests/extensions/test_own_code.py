"""A user's code is part of a run's identity, wherever it was written."""

import numpy as np
import pytest

import risbeam as package
from risbeam.extensions.fingerprint import fingerprint
from tests.running import TINY

CELL = """
import torch
SCALE = {scale}
OPTIONS = dict(power={power})
calls, seen = 0, []
def helper(rates):
    global calls
    calls += 1
    seen.append(calls)
    return rates ** OPTIONS["power"] + {offset}
def unrelated(): return {unrelated}
def loss(rates, weights): return -SCALE * torch.stack([helper(r) for r in rates]).mean()
"""


def notebook(**changes):
    cells = {"__name__": "__main__"}
    exec(CELL.format(**{"scale": 1, "power": 1, "offset": 0, "unrelated": 0} | changes), cells)
    return cells


def test_a_notebooks_function_counts_by_what_it_uses():
    plain = fingerprint(notebook()["loss"])
    assert fingerprint(notebook(unrelated=1)["loss"]) == plain
    changed = [fingerprint(notebook(**{name: 2})["loss"]) for name in ("scale", "power", "offset")]
    assert len({plain, *changed}) == 4


def test_a_value_changed_after_registering_is_new_work(run):
    cells = notebook()
    package.register_loss("mine", cells["loss"])
    first, again = (run("train", *TINY, "model.loss=mine") for _ in range(2))
    cells["SCALE"] = -1
    assert first == again != run("train", *TINY, "model.loss=mine")


SCENARIO = """
import numpy as np, risbeam
def draw(samples, generator, elements=4, gain={gain}):
    G, Hr = np.random.randn(samples, elements, 2), np.random.randn(samples, 1, elements)
    return risbeam.Channels(gain * G, Hr)
risbeam.register_scenario("flat", draw)
"""
FLAT = ("plugins=[flat.py]", "system=flat", "data.test_samples=30")


def test_a_scenario_is_swept_tuned_repeatable_and_known_by_its_file(run, tmp_path):
    (tmp_path / "flat.py").write_text(SCENARIO.format(gain=1e-6))
    weak, strong = run("evaluate", *FLAT, "method=random", "system.gain=1e-6,1e-3")
    # With one user at a high SNR, 60 dB more is 19.9 bits more.
    assert strong["metrics"]["test/wsr"] - weak["metrics"]["test/wsr"] == pytest.approx(
        19.9, abs=0.5
    )
    np.random.seed(1)
    (anew,) = run("evaluate", *FLAT, "method=random", "fresh=anew")
    assert anew["metrics"] == weak["metrics"] and "flat" in anew["name"]

    (tuned,) = run("tune", *TINY, *FLAT, "system.gain=choice(1e-6,1e-3)")
    (adopted,) = run("evaluate", FLAT[0], FLAT[2], f"checkpoint={tuned['checkpoint']}")
    assert adopted["metrics"]["test/wsr"] == tuned["metrics"]["test/wsr"] > 15

    (tmp_path / "flat.py").write_text(
        SCENARIO.format(gain=1e-6).replace("gain * G", "gain * 9 * G")
    )
    (edited,) = run("evaluate", *FLAT, "method=random")
    assert edited["metrics"]["test/wsr"] > weak["metrics"]["test/wsr"] + 3
