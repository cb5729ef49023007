"""What the store keeps as JSON. Fields may be added, with defaults, but never changed."""

import functools
import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter

from risbeam.keys.identity import key_of

Metrics = dict[str, float]
# Rows of a beam pattern: the array, whom it is towards or "", the angle in degrees, and dBm.
Beams = list[tuple[str, str, float, float]]
DEFAULT_EXPERIMENT = "risbeam"
TIMED_OUT = "study.timeout was reached"
# The param that lists the corrections of risbeam which changed the answer of a run like this.
REVISIONS = "revisions"
# A file counts by its digest, wherever it lies. A revision came with a new default of the noise.
_MAY_DIFFER = (REVISIONS, "channels", "csi.pilot_noise_dbm")
# Follows the key of an inherited study, in the key of the study that took over its name.
RESTARTED = "-2"
COSTS = ("weights", "operations", "training_seconds", "seconds_per_channel")

Record = TypeVar("Record")
_adapter: Any = functools.cache(TypeAdapter)


def parse_record(kind: type[Record], text: bytes) -> Record:
    """Raises pydantic's `ValidationError` for a damaged one."""
    record: Record = _adapter(kind).validate_json(text)
    return record


def as_json(record: Any) -> bytes:
    return json.dumps(asdict(record)).encode()


def user_rates(metrics: Metrics) -> list[float]:
    """Each user's mean test rate, in the users' order."""
    users = sum(name.startswith("test/rate_user_") for name in metrics)
    return [metrics[f"test/rate_user_{user}"] for user in range(1, users + 1)]


@dataclass(frozen=True)
class RunRecord:
    """A finished training or evaluation. `trial` names the study's trial that it ran as.

    `metric_code` has, for each of the user's metrics, a key for the code that computed it. `cost`
    has those of `COSTS` that apply, and `machine` is where its times were taken. `model` is what a
    user types to choose its network: a preset has the `model.name` of the network that it changes.
    """

    key: str
    name: str
    run_id: str
    metrics: Metrics
    seconds_per_channel: float
    params: dict[str, str] = field(default_factory=dict)
    history: list[Metrics] = field(default_factory=list)
    has_checkpoint: bool = False
    trial: str | None = None
    experiments: list[str] = field(default_factory=list)
    metric_code: dict[str, str] = field(default_factory=dict)
    cost: Metrics = field(default_factory=dict)
    machine: str = ""
    model: str = ""
    beams: Beams = field(default_factory=list)


def cost_of(run: RunRecord, model: RunRecord | None = None) -> Metrics:
    """Those of `COSTS` that are known. `model` is the training whose checkpoint `run` tested."""
    trained = model or run
    weights = {name: trained.metrics[name] for name in trained.metrics.keys() & {"weights"}}
    timed = {"seconds_per_channel": run.seconds_per_channel} if run.seconds_per_channel else {}
    return weights | trained.cost | run.cost | timed


def superseded(runs: Iterable[RunRecord]) -> set[str]:
    """The keys of those that another run repeats, with a further correction in its `revisions`."""
    namesakes = defaultdict(list)
    for run in runs:
        namesakes[run.name].append(run)
    return {
        old.key
        for group in namesakes.values()
        for new in group
        if REVISIONS in new.params
        for old in group
        if _revisions(old) < _revisions(new)
        and all(new.params.get(k, v) == v for k, v in old.params.items() if k not in _MAY_DIFFER)
    }


def _revisions(run: RunRecord) -> set[str]:
    return {*re.findall(r"\w+", run.params.get(REVISIONS, ""))}


@dataclass(frozen=True)
class RunBackup:
    """All but the metrics of a finished MLflow run. Times are in milliseconds since 1970."""

    run_id: str
    name: str
    experiment: str
    params: dict[str, str]
    tags: dict[str, str]
    start_time: int
    end_time: int | None


@dataclass(frozen=True)
class TrialRecord:
    """`runs` has the key of its RunRecord for each of `study.seeds`, and `run` is the first.

    A pruned or failed trial has none. `metrics` are their means, and `curve` is the objective at
    each epoch.
    """

    number: int
    state: str
    params: dict[str, Any]
    metrics: Metrics
    run: str | None
    runs: list[str] = field(default_factory=list)
    curve: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class StudyRecord:
    """A study's trials when it last ended, from which it can be rebuilt."""

    trials: list[TrialRecord]
    run_id: str
    experiments: list[str]


@dataclass(frozen=True)
class StudyAnchor:
    """One point of a named study, and a digest of the work that it stands for.

    `code` has a digest for each piece of the user's code that any of its trials may have used.
    An `inherited` one cannot show whether a user's code, or corrected work, is that of its trials.
    """

    params: dict[str, Any]
    digest: str
    code: dict[str, str] = field(default_factory=dict)
    inherited: bool = False


@dataclass(frozen=True)
class JobResult:
    """What a job produced: the run that was tested, and for a study its own run and trials.

    `model_run` is the training whose checkpoint was tested, where that is another run. `front`
    holds the numbers of the trials that no other beats in all of several `objectives`.
    `importances` has each searched key's share in the first objective.
    """

    run: str
    model_run: str | None = None
    study_run_id: str | None = None
    trials: list[TrialRecord] = field(default_factory=list)
    objectives: dict[str, str] = field(default_factory=dict)
    front: list[int] = field(default_factory=list)
    stop_reason: str | None = None
    importances: dict[str, float] = field(default_factory=dict)

    @property
    def runs(self) -> list[str]:
        """The keys of all its runs, the trials' first."""
        trials = (key for trial in self.trials for key in trial.runs)
        return [*dict.fromkeys(filter(None, (*trials, self.run, self.model_run)))]

    @property
    def timed_out(self) -> bool:
        """Whether it is the best so far of a study that has trials left."""
        return self.stop_reason == TIMED_OUT

    @property
    def chosen(self) -> TrialRecord | None:
        """The first, where trials that drew the same values share a run."""
        return next((trial for trial in self.trials if trial.run == self.run), None)


@dataclass(frozen=True)
class JobRecord:
    """The last attempt at a job. "started" with no live worker means that it was cut short."""

    state: Literal["started", "done", "failed"]
    started: float
    outcome: JobResult | None = None
    error: str | None = None
    experiments: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PlannedJob:
    """A job of a sweep. `part` is the sweep file that listed it; `facts` place it in a figure.

    `keys` holds this job's value of each key that any job of the sweep sets, if it reads that key.
    """

    key: str
    label: str
    part: str
    facts: dict[str, Any]
    keys: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class FigureSet:
    """The `figures` of one sweep file, as written. They draw on the jobs of the sweeps `parts`.

    A `shipped` file came with risbeam.
    """

    sweep: str
    parts: list[str]
    figures: dict[str, Any]
    path: str | None = None
    shipped: bool = False


@dataclass(frozen=True)
class Manifest:
    """Every job of a sweep or multirun, finished or not, and the command that runs them.

    `earlier_jobs` has the keys of those that the command ran before its sweep file was edited.
    """

    name: str
    command: str
    launched: float
    jobs: list[PlannedJob]
    earlier_jobs: list[str] = field(default_factory=list)
    figures: list[FigureSet] = field(default_factory=list)

    @property
    def key(self) -> str:
        return key_of({"name": self.name, "jobs": sorted(job.key for job in self.jobs)})

    @property
    def record_name(self) -> str:
        """Two sweep files may have one name, and list the same jobs."""
        return f"{self.key}-{key_of({'file': self.file})[:8]}"

    @property
    def job_keys(self) -> set[str]:
        """With the earlier ones."""
        return {*self.earlier_jobs, *(job.key for job in self.jobs)}

    @property
    def file(self) -> str | None:
        """The path of the sweep file that was launched."""
        return self.figures[0].path if self.figures else None
