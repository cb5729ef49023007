"""A job's config, put together from its run's params, its facts and the keys that were typed."""

import ast
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from risbeam.keys.placement import within
from risbeam.physics.scenarios.paper import PAPER_SCENARIO

# The paper's axes, by key and by fact, in the order in which they claim the x axis.
PAPER_AXES = {"system.power_dbm": "power_dbm", "system.elements": "elements", "csi.eta": "eta"}
# These say how a method works. Any other key belongs to the problem, which all methods share.
METHOD_KEYS = (
    *("model", "method", "optimizer", "callbacks", "budget", "csi.draws"),
    *("study", "train_at", "command", "run"),
)
# Other keys or facts say what these do.
_REDUNDANT = ("checkpoint", "solution", "channels_sha256", "csi", "method.start", "seed", "fresh")
QUANTIZER_KEYS = {"model.c": "c", "model.lambda": "lambda"}


def job_settings(
    params: dict[str, str],
    facts: dict[str, Any],
    typed: dict[str, Any],
    searched: Sequence[str],
    command: str,
) -> dict[str, Any]:
    """A group's value is the name of its choice. Keys that `tune` searched are left out."""
    settings = {key.removesuffix(".name"): _parsed(key, text) for key, text in params.items()}
    if "channels" not in settings:
        settings.setdefault("system", PAPER_SCENARIO)
    if facts.get("training"):
        optimizer = settings.pop("optimizer._target_", "Adam")
        settings |= {"optimizer": optimizer.rpartition(".")[2].lower(), "command": facts["command"]}
        # A run holds the values that were found, where its job asked for them to be found.
        settings |= {key: facts[fact] for key, fact in QUANTIZER_KEYS.items() if key in settings}
    if "trained_at" in facts and "checkpoint" in settings:
        settings["train_at.elements"], settings["train_at.power_dbm"] = facts["trained_at"]
    if len(set(facts["weights"])) == 1 and abs(sum(facts["weights"]) - 1) < 1e-6:
        settings["system.weights"] = None  # The default, which follows the number of users.
    settings |= typed | {key: text for key, text in _formulas(command).items() if key in typed}
    unread = [*searched] * (facts["command"] == "tune") + [*QUANTIZER_KEYS] * (not facts["bits"])
    return {k: v for k, v in settings.items() if k not in _REDUNDANT and not within(k, *unread)}


def _formulas(command: str) -> dict[str, str]:
    """A key typed as `${other}` follows that other, and is no axis of its own."""
    words = (word.lstrip("+").partition("=") for word in shlex.split(command))
    return {key: text for key, _, text in words if "${" in text and key not in PAPER_AXES}


def _parsed(key: str, text: str) -> Any:
    if text == "null":
        return None
    if key != "channels" and not key.endswith(".name"):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return text
