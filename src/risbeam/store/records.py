"""What the store keeps as JSON. Fields may be added, with defaults, but never changed."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any, Literal

Metrics = dict[str, float]


def key_of(identity: dict[str, Any]) -> str:
    """The name under which work with these settings is stored."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def user_rates(metrics: Metrics) -> list[float]:
    users = sum(name.startswith("test/rate_user_") for name in metrics)
    return [metrics[f"test/rate_user_{user}"] for user in range(1, users + 1)]


@dataclass(frozen=True)
class RunRecord:
    """A finished training or evaluation. `trial` names the study's trial that it ran as."""

    key: str
    name: str
    run_id: str
    metrics: Metrics
    seconds_per_channel: float
    params: dict[str, str] = field(default_factory=dict)
    history: list[Metrics] = field(default_factory=list)
    has_checkpoint: bool = False
    trial: str | None = None


@dataclass(frozen=True)
class TrialRecord:
    """`run` is the key of its RunRecord; a pruned or failed trial has none."""

    number: int
    state: str
    params: dict[str, Any]
    metrics: Metrics
    run: str | None


@dataclass(frozen=True)
class Outcome:
    """What a job produced: the run that was tested, and for a study its own run and trials.

    `model_run` is the training whose checkpoint was tested, where that is another run.
    """

    run: str
    model_run: str | None = None
    study_run_id: str | None = None
    trials: list[TrialRecord] = field(default_factory=list)


@dataclass(frozen=True)
class JobRecord:
    """The last attempt at a job. "started" with no live worker means that it was cut short."""

    state: Literal["started", "done", "failed"]
    started: float
    outcome: Outcome | None = None
    error: str | None = None


@dataclass(frozen=True)
class PlannedJob:
    """A job of a sweep. `part` is the sweep file that listed it; `facts` place it in a figure."""

    key: str
    label: str
    part: str
    facts: dict[str, Any]


@dataclass(frozen=True)
class Manifest:
    """Every job of a sweep or multirun, finished or not, and the command that runs them."""

    name: str
    command: str
    launched: float
    jobs: list[PlannedJob]
