"""Jobs in the paper's scenario, each with whatever rates and training a test says."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np

from risbeam.report.results import Result
from risbeam.store.records import JobResult, RunRecord
from risbeam.training.budget import Budget

QUICK = Budget("quick", 32768, 256, 5)
LONG = Budget(max_epochs=100, mixed_precision=True)
CHANNELS = np.random.default_rng(0).normal(0, 0.1, 400)
CHANNELS -= CHANNELS.mean()


def curve(epochs, rise=1e-6):
    """Its best epoch is its last, and each adds `rise`."""
    rates = 5 + rise * np.arange(epochs)
    return [{"val/loss": -r, "val/wsr_soft": r, "val/wsr_hard": r} for r in rates]


def job(
    method, wsr=5.0, budget=None, history=None, both_users=False, metrics=(), params=(), **facts
):
    weights = facts.get("weights", [0.5, 0.5])
    shares = [0.5, 0.5] if both_users else np.eye(2)[np.argmax(weights)]
    rates = 2 * (wsr + CHANNELS)[:, None] * shares
    plain = weights == [0.5, 0.5]
    facts = {
        **{"method": method, "elements": 50, "bits": 2, "power_dbm": 5, "eta": 0, "seed": 0},
        **{"command": "train" if budget else "evaluate", "training": budget and asdict(budget)},
        **{"weights": weights, "scene": "plain" if plain else "other", "paper_scene": plain},
        **{
            "budget": "made up",
            "unweighted_scene": "plain",
            "c": 1,
            "lambda": None if "idqnn" in method else 0,
        },
        **facts,
    }
    history = history or (curve(budget.max_epochs) if budget else [])
    measured = {"test/unserved_share": float(not both_users), "val/wsr_soft": wsr, "val/f_cons": 1}
    measured["quantizer/c"] = facts["c"]
    run = RunRecord("", "", "", measured | dict(metrics), 0.0, dict(params), history)
    result = Result(SimpleNamespace(rates=lambda _: rates), "", "", facts, JobResult(""), run)
    # A lambda of its own marks a preset from another sweep.
    return replace(result, part="presets") if "_plus" in method and not facts["lambda"] else result
