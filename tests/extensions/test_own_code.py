"""A user's code is part of a run's identity, wherever it was written."""

import argparse
import collections
import dataclasses
import functools
import importlib
import linecache
import threading

import numpy as np
import pytest
import torch
from hydra.core.hydra_config import HydraConfig

import risbeam as package
from tests.running import SMALL_DATA, TINY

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


@pytest.fixture
def key_with(key_of_job):
    """The key of a training with this loss."""

    def key(loss):
        package.register_loss("mine", loss)
        return key_of_job("train", "model.loss=mine")

    return key


def test_a_notebooks_function_counts_by_what_it_uses(key_with):
    plain = key_with(notebook()["loss"])
    assert key_with(notebook(unrelated=1)["loss"]) == plain
    changed = [key_with(notebook(**{name: 2})["loss"]) for name in ("scale", "power", "offset")]
    assert len({plain, *changed}) == 4


def _scale(rates, weights, by):
    return by


def _holding(value):
    return lambda rates, weights: value


@pytest.mark.parametrize(
    "make",
    [
        lambda value: functools.update_wrapper(functools.partial(_scale, by=value), _scale),
        lambda value: _holding(collections.defaultdict(lambda: value)),
        lambda value: _holding({value, "a", "b"}),
        lambda value: torch.enable_grad()(_holding(value)),
        lambda value: _holding(dataclasses.make_dataclass("Options", [("x", int, value)])()),
    ],
)
def test_a_wrapper_counts_by_what_it_holds(key_with, make):
    one, same, other = (key_with(make(value)) for value in (1, 1, 2))
    assert one == same != other


@pytest.mark.slow
def test_a_value_changed_after_registering_is_new_work(run):
    cells = notebook()
    package.register_loss("mine", cells["loss"])
    first, again = (run("train", *TINY, "model.loss=mine") for _ in range(2))
    cells["SCALE"] = -1
    assert first == again != run("train", *TINY, "model.loss=mine")


def loss_that_reads(value):
    cells = {"__name__": "__main__", "value": value}
    exec("def loss(rates, weights): return value", cells)
    package.register_loss("mine", cells["loss"])


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda: argparse.Namespace(scale=1), lambda args: setattr(args, "scale", 2)),
        (lambda: {"a": [np.zeros(3)]}, lambda nested: nested["a"][0].fill(1)),
        (lambda: torch.zeros(3, dtype=torch.bfloat16), lambda tensor: tensor.add_(1)),
        (torch.nn.LeakyReLU, lambda layer: setattr(layer, "negative_slope", 0.5)),
        (lambda: np.random.default_rng(0), lambda generator: generator.random()),
    ],
)
def test_an_object_counts_by_its_contents(key_of_job, caplog, make, change):
    loss_that_reads(make())
    before = key_of_job("train", "model.loss=mine")
    loss_that_reads(value := make())
    assert key_of_job("train", "model.loss=mine") == before
    change(value)
    assert key_of_job("train", "model.loss=mine") != before and not caplog.text


def test_a_value_without_a_fingerprint_asks_for_a_label(key_of_job, caplog):
    loss_that_reads([threading.Lock()])
    words = ("train", "model.loss=mine")
    labels = [key_of_job(*words, f"code_version={label}") for label in "aab"]
    assert labels[0] == labels[1] != labels[2] and not caplog.text
    assert key_of_job(*words) != key_of_job(*words)
    assert "`value`" in caplog.text and "code_version=LABEL" in caplog.text


def test_a_cell_may_be_formatted_anew(key_with, monkeypatch):
    def digest(cell):
        name, cells = f"<cell {hash(cell)}>", {"__name__": "__main__"}
        monkeypatch.setitem(linecache.cache, name, (len(cell), None, [cell], name))
        exec(compile(cell, name, "exec"), cells)
        return key_with(cells["f"])

    plain = "def f(a, b):\n    if a and b or a > 1: return [x for x in a if x]\n    return 0"
    long = plain.replace("a and b or a > 1:", "(\n a\n and b  # Both.\n or a > 1\n):")
    assert digest(plain) == digest(long.replace("\n", '\n    """What it does."""\n', 1))
    assert digest(plain) != digest(plain.replace(" or ", " and "))


def test_a_helper_that_a_notebook_imported_is_used_as_it_is_now(run, importable):
    (importable / "scales.py").write_text("def scale(): return 2")
    cells = {"__name__": "__main__", "scales": importlib.import_module("scales")}
    exec("def metric(outcome): return scales.scale() + 0 * outcome.power_mw", cells)
    package.register_metric("scale", cells["metric"])
    words = ("evaluate", *SMALL_DATA, "method=random", "metrics=[scale]")
    assert run(*words)[0]["metrics"]["test/scale"] == 2
    (importable / "scales.py").write_text("def scale(): return 3")
    assert run(*words)[0]["metrics"]["test/scale"] == 3


@pytest.mark.slow
def test_a_worker_gets_what_the_notebook_assigned_in_a_module(run, importable):
    (importable / "scales.py").write_text("SCALE = 2\ndef scale(): return SCALE")
    cells = {"__name__": "__main__", "scales": importlib.import_module("scales")}
    exec("scales.SCALE = 3\ndef metric(o): return scales.scale() + 0 * o.power_mw", cells)
    package.register_metric("scale", cells["metric"])
    words = ("evaluate", *SMALL_DATA, "method=random", "metrics=[scale]", "seed=0,1")
    assert [each["metrics"]["test/scale"] for each in run(*words, "launcher=parallel")] == [3, 3]


SCENARIO = """
import numpy as np, risbeam
def draw(samples, generator, elements=4, gain={gain}):
    G, Hr = np.random.randn(samples, elements, 2), np.random.randn(samples, 1, elements)
    return risbeam.Channels(gain * G, Hr)
risbeam.register_scenario("flat", draw)
"""
FLAT = ("plugins=[flat.py]", "system=flat", "data.test_samples=30")


@pytest.mark.slow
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


def test_a_job_can_read_its_number_from_hydra(run):
    def number(outcome):
        return outcome.power_mw * 0 + HydraConfig.get().job.num

    package.register_metric("number", number)
    results = run("evaluate", "method=random", "seed=0,1", "metrics=[number]", *TINY)
    assert [result["metrics"]["test/number"] for result in results] == [0, 1]
