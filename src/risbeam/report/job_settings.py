"""A job's config, put together from its run's params, its facts and the keys that were typed."""

import shlex
from collections.abc import Sequence
from typing import Any

from risbeam.keys.placement import within
from risbeam.physics.scenarios.paper import PAPER_SCENARIO
from risbeam.training.imitation import TEACHING_KEYS

# The paper's axes, by key and by fact, in the order in which they claim the x axis.
PAPER_AXES = {"system.power_dbm": "power_dbm", "system.elements": "elements", "csi.eta": "eta"}
# These say how a method works. Any other key belongs to the problem, which all methods share.
METHOD_KEYS = (
    *("model", "method", "optimizer", "scheduler", "callbacks", "imitation", "budget"),
    *("init", "csi.draws", "study", "train_at", "command", "run", "design_for"),
)
# Other keys or facts say what these do.
_REDUNDANT = (
    *("checkpoint", "solution", "channels_sha256", "method.start"),
    *("seed", "fresh", "metrics"),
)
FLOORS = "qos.min_rates"
# The choices of `csi` that csi.eta already tells apart.
CSI_BY_ETA = ("perfect", "imperfect")
_TABLE_KEYS = ("surface.file", "surface.gain_db", "surface.phase_deg")
QUANTIZER_KEYS = {"model.c": "c", "model.lambda": "lambda"}


def job_settings(
    params: dict[str, Any],
    facts: dict[str, Any],
    typed: dict[str, Any],
    searched: Sequence[str],
    command: str,
) -> dict[str, Any]:
    """A group's value is the name of its choice. Keys that `tune` searched are left out."""
    settings = {k.removesuffix(".name"): value for k, value in params.items()}
    for group in ("optimizer", "scheduler"):
        settings.pop(f"{group}._target_", None)
    # An ideal surface leaves nothing to ignore, whatever was typed.
    kept = {"surface": _surface_text(settings, typed.get("surface.file"))}
    kept["design_for"] = settings["design_for"]
    kept["csi"] = settings.get("csi") or ("imperfect" if facts["eta"] else "perfect")
    described = ["surface.group", *(_TABLE_KEYS if settings["surface"] == "table" else ())]
    if "channels" not in settings:
        settings.setdefault("system", PAPER_SCENARIO)
    if facts.get("training"):
        settings["command"] = facts["command"]
        # A run holds the values that were found, where its job asked for them to be found.
        settings |= {key: facts[fact] for key, fact in QUANTIZER_KEYS.items() if key in settings}
    if "trained_at" in facts and "checkpoint" in settings:
        settings["train_at.elements"], settings["train_at.power_dbm"] = facts["trained_at"]
    if len(set(facts["weights"])) == 1 and abs(sum(facts["weights"]) - 1) < 1e-6:
        settings["system.weights"] = None  # The default, which follows the number of users.
    settings |= typed | {key: text for key, text in _formulas(command).items() if key in typed}
    settings = {k: v for k, v in settings.items() if k not in described} | kept
    floors = settings.get(FLOORS)
    if isinstance(floors, list) and len(set(floors)) == 1:
        settings[FLOORS] = floors[0]  # One number can be an axis.
    unread = [*searched] if facts["command"] == "tune" else []
    if not facts["bits"]:
        unread += QUANTIZER_KEYS
    if not settings.get("imitation.method"):
        unread += TEACHING_KEYS
    return {k: v for k, v in settings.items() if k not in _REDUNDANT and not within(k, *unread)}


def _surface_text(settings: dict[str, Any], file: str | None) -> str:
    """One name for the whole surface, so that unlike ones can stand side by side."""
    text = str(settings["surface"])
    if text == "table":
        gains, phases = (
            "/".join(f"{value:g}" for value in settings[f"surface.{key}"])
            for key in ("gain_db", "phase_deg")
        )
        text = file or f"{gains} dB at {phases}°"
    rows, columns = settings.get("surface.group", (1, 1))
    return f"{text} in groups of {rows} by {columns}" if rows * columns > 1 else text


def _formulas(command: str) -> dict[str, str]:
    """A key typed as `${other}` follows that other, and is no axis of its own."""
    words = (word.lstrip("+").partition("=") for word in shlex.split(command))
    return {key: text for key, _, text in words if "${" in text and key not in PAPER_AXES}
