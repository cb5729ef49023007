"""The finished jobs of a store or an archive, each with its facts, settings and numbers."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from risbeam.keys.placement import within
from risbeam.physics.scenarios.paper import PAPER_SCENARIO
from risbeam.report.wording import FLOORS, PAPER_AXES, TRAINED_AT, joined, tested_key, with_details
from risbeam.store.archive import Archive
from risbeam.store.folder import Store, origin_of
from risbeam.store.params import is_of_problem, typed_params
from risbeam.store.records import JobResult, Manifest, Metrics, RunRecord, cost_of, superseded
from risbeam.store.sweeps import sweep_files
from risbeam.training.imitation import TEACHING_KEYS

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Records = Store | Archive
# By the fact that has each.
QUANTIZER_KEYS = {"model.c": "c", "model.lambda": "lambda"}
# Other keys or facts say what these do.
_REDUNDANT = (
    *("checkpoint", "solution", "channels_sha256", "method.start", "seed", "fresh", "metrics"),
    *("optimizer._target_", "scheduler._target_", "surface.group", "revisions"),
)
_STATE_KEYS = ("surface.file", "surface.gain_db", "surface.phase_deg", "surface.spectrum")
# A run that does not list these had these values.
_UNLISTED = {"system.name": PAPER_SCENARIO, "csi.name": "perfect", "channels": None, FLOORS: None}
# Unless they were typed, these repeat keys of the scenario.
_BAND_KEYS = ("surface.frequency_ghz", "surface.bandwidth_mhz")


@dataclass(frozen=True, eq=False)
class Result:
    """A finished job. Index it by the name of a fact, as in `result["elements"]`.

    `part` names its sweep file or its command, and `sweep` is that file's path, or the command.
    `launched` tells launches apart, and `missing` counts the jobs beside it that are not done.
    `typed` holds the keys that its launch set, and `drawn` those that a trial drew. It is
    `superseded` if any sweep has computed it again after a revision.
    """

    store: Records
    part: str
    key: str
    facts: dict[str, Any]
    outcome: JobResult
    run: RunRecord
    launched: float = 0.0
    missing: int = 0
    typed: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    sweep: Hashable = None
    shipped: bool = False
    superseded: bool = False
    drawn: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, fact: str) -> Any:
        return self.facts.get(fact)

    def matches(self, **facts: Any) -> bool:
        return facts.items() <= self.facts.items()

    @property
    def method(self) -> str:
        """A checkpoint is named by its digest, which tells a user nothing, so its file is added."""
        if self["command"] == "tune":
            return "tuned" if {"model", "method"} & {*self.searched} else f"{self['method']}, tuned"
        path = not self["training"] and self.typed.get("checkpoint", self.params.get("checkpoint"))
        return with_details(str(self["method"]), ["/".join(path.split("/")[-2:])] if path else [])

    @property
    def series(self) -> str:
        """Its method, with any settings that are not the defaults."""
        variant = self["variant"] if self["command"] != "tune" else None
        return with_details(self.method, [variant] if variant else [])

    @property
    def is_untrained(self) -> bool:
        return bool(self["training"]) and self["training"]["max_epochs"] == 0

    @property
    def weighs_users(self) -> bool:
        """Whether it asks more than the WSR does: it has another aim, or minimum rates."""
        return self["aim"] != "test/wsr" or self.params.get(FLOORS) is not None

    @cached_property
    def model_run(self) -> RunRecord:
        """The run that trained its network: its own, unless that only tested a checkpoint."""
        key = self.outcome.model_run
        return (self.store.run(key) if key else None) or self.run

    @cached_property
    def params(self) -> dict[str, Any]:
        return typed_params(self.run, self.model_run)

    @cached_property
    def tested_params(self) -> dict[str, Any]:
        """Without those of the training, which may have had other channels."""
        return typed_params(self.run)

    @cached_property
    def trained_at(self) -> dict[str, Any]:
        """A network's value of each `train_at` key, be it typed or not.

        A checkpoint may be tested on any other problem, so each key of its own is one of them.
        """
        own = _UNLISTED | typed_params(self.model_run) if self["training"] else {}
        rest = [key for key in own if is_of_problem(key) and not within(key, *_REDUNDANT)]
        keys = {key: f"train_at.{key}" for key in rest if self["command"] == "evaluate"}
        keys |= {tested: key for key, tested in TRAINED_AT.items()}
        return {key: own[tested] for tested, key in keys.items() if tested in own}

    @property
    def moved(self) -> list[str]:
        """The `train_at` keys in which it was tested elsewhere."""
        tested = _UNLISTED | self.params
        return [key for key, at in self.trained_at.items() if at != tested.get(tested_key(key), at)]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its value of each config key that it reads. A group's is the name of its choice."""
        own = {key.removesuffix(".name"): value for key, value in self.params.items()}
        # An ideal surface leaves nothing to ignore, whatever was typed.
        kept = {"surface": self._surface_text, "design_for": own.get("design_for", "actual")}
        kept["csi"] = self["csi"]
        if "channels" not in own:
            own.setdefault("system", PAPER_SCENARIO)
        if self["training"]:
            own["command"] = "train" if self["command"] == "evaluate" else self["command"]
            # A run holds the values that were found, where its job asked for them to be found.
            own |= {key: self[fact] for key, fact in QUANTIZER_KEYS.items() if key in own}
        if len(set(self["weights"])) == 1 and abs(sum(self["weights"]) - 1) < 1e-6:
            own["system.weights"] = None  # The default, which follows the number of users.
        own |= self.typed | kept | self.trained_at
        for word in shlex.split(self.command) if "${" in self.command else ():
            key, _, text = word.lstrip("+").partition("=")
            if "${" in text and key in self.typed and key not in (*PAPER_AXES, *kept):
                own[key] = text  # It follows another key, and is no axis of its own.
        if isinstance(floors := own.get(FLOORS), list) and len(set(floors)) == 1:
            own[FLOORS] = floors[0]  # One number can be an axis.
        unread = [*_REDUNDANT, *(self.searched if self["command"] == "tune" else ())]
        unread += _STATE_KEYS if self["states"] else ()
        unread += [key for key in _BAND_KEYS if key not in self.typed]
        unread += () if self["bits"] else QUANTIZER_KEYS
        unread += () if own.get("imitation.method") else TEACHING_KEYS
        return {key: value for key, value in own.items() if not within(key, *unread)} | self.drawn

    @property
    def _surface_text(self) -> str:
        """One name for the whole surface, so that unlike ones can stand side by side."""
        states = self["states"] and (self.typed.get("surface.file") or self["states"])
        text = str(states or self.params["surface.name"])
        rows, columns = self.params.get("surface.group", (1, 1))
        return f"{text} in groups of {rows} by {columns}" if rows * columns > 1 else text

    @cached_property
    def metrics(self) -> Metrics:
        """Those of its run, over those of its network's training, and its costs."""
        return self.model_run.metrics | self.run.metrics | cost_of(self.run, self.model_run)

    @property
    def missed(self) -> float | None:
        """The share of test channels that miss its minimum rates or sensing SNR, if it has any."""
        shares = {f"test/{name}_share" for name in ("min_rate", "sensing", "feasible")}
        met = self.run.metrics.keys() & shares
        return max((1 - self.run.metrics[name] for name in met), default=None)

    @property
    def searched(self) -> list[str]:
        """The keys that its trials varied."""
        return list(dict.fromkeys(key for trial in self.outcome.trials for key in trial.params))

    def is_log_range(self, key: str | None) -> bool:
        """Whether its study searched `key` on a log scale."""
        return any(key in (own, f"model.{own}") for own in self["log_keys"] or ())

    @cached_property
    def rates(self) -> np.ndarray:
        """Hard test rates, (L, K)."""
        return self.store.rates(self.run)

    @property
    def wsr(self) -> np.ndarray:
        """Hard test WSR per channel, (L,)."""
        return self.rates @ np.array(self["weights"] or self.params["system.weights"])

    @property
    def objective(self) -> np.ndarray:
        """`test/objective` per channel, (L,), or only its mean, (1,), if that is all there is."""
        if (kept := self.store.objective(self.run)) is not None:
            return kept
        # Without the file, the rates still give an objective that is their least or their WSR.
        mean, known = self.metrics["test/objective"], (self.rates.min(-1), self.wsr)
        return next((v for v in known if np.isclose(v.mean(), mean, 1e-6)), np.array([mean]))

    def trials(self) -> list["Result"]:
        """A study's finished trials in order, each as if it had been a job."""
        trials = []
        for trial in self.outcome.trials:
            if run := trial.run and self.store.run(trial.run):
                params = trial.params.items()
                drawn = {k if "." in k or k in run.params else f"model.{k}": v for k, v in params}
                facts = self.facts | {"trial": trial.number}
                key = f"{self.key}/{trial.number}"
                trials.append(replace(self, key=key, run=run, facts=facts, drawn=drawn))
        return trials

    @property
    def training(self) -> str | None:
        """Its budget in words, or None for a classical method."""
        if not (budget := self["training"]) or self.is_untrained:
            return "untrained" if budget else None
        words = "{train_samples:,} samples, batch {batch_size}, up to {max_epochs} epochs"
        words = words.format(**budget)
        if teacher := self.params.get("imitation.method"):
            words += f", the first {self.params['imitation.epochs']} imitating {teacher}"
        halved = budget.get("mixed_precision") and self["method"] != "unfolded"
        return f"{words}, bfloat16" if halved else words


def load_results(store: Records, launches: Sequence[Manifest] = ()) -> list[Result]:
    """Of these launches or all, oldest first. A job appears once for each file that lists it."""
    manifests = launches or store.manifests()
    results, files = dict[Hashable, Result](), sweep_files(manifests)
    for manifest in manifests:
        shipped = {each.sweep for each in manifest.figures if each.shipped}
        jobs = [(job, store.outcome(job.key)) for job in manifest.jobs]
        missing = Counter((job.part, job.facts.get("budget")) for job, done in jobs if not done)
        for job, outcome in jobs:
            if outcome and (run := store.run(outcome.run)):
                part, budget = job.part or manifest.name, job.facts["budget"]
                sweep = files.get((manifest.launched, job.part), part)
                launch = manifest.launched, missing[job.part, budget], job.keys, manifest.command
                results.pop((sweep, budget, job.key), None)
                results[sweep, budget, job.key] = Result(
                    store, part, job.key, job.facts, outcome, run, *launch, sweep, part in shipped
                )
    everything = load_results(store) if launches else [*results.values()]
    old = superseded(job.run for job in everything)
    return [
        replace(job, superseded=True) if old & {job.run.key, job.outcome.model_run} else job
        for job in _with_origins([*results.values()], everything)
    ]


def _with_origins(results: list[Result], others: Iterable[Result]) -> list[Result]:
    """A job that tested the checkpoint of a run takes the name, seed and recipe of that run."""
    tests = [job for job in results if not job["training"] and origin_of(job.run)]
    runs = {run.run_id: run for run in tests[0].store.runs()} if tests else {}
    trainings = {job.model_run.key: job for job in others if tests and job["trained_at"]}
    named = {}
    for job in tests:
        if (run := runs.get(origin_of(job.run) or "")) and run.model:
            params = typed_params(run)
            budget = {
                k.removeprefix("budget."): v for k, v in params.items() if within(k, "budget")
            }
            facts = {fact: params.get(key) for key, fact in QUANTIZER_KEYS.items()}
            facts |= {"seed": params["seed"], "training": budget, "recipe": run.model}
            if trained := trainings.get(run.key):  # Only it knows whether c and lambda were found.
                facts |= {fact: trained[fact] for fact in facts}
                variant = (trained["variant"] or "").partition("as if")[0].strip()
                facts["variant"] = joined(variant, job["variant"], by=" ")
            polish = "".join(job["method"].partition("+")[1:])
            facts = job.facts | facts | {"method": run.model + polish}
            named[job] = replace(job, facts=facts, outcome=replace(job.outcome, model_run=run.key))
    return [named.get(job, job) for job in results]


def results_by_run_id(store: Records) -> dict[str, Result]:
    """Of all finished runs, also those that no job lists. A study stands for its chosen trial."""
    bare = [Result(store, "", run.key, {}, JobResult(run.key), run) for run in store.runs()]
    runs, found = {job.run.run_id: job.run for job in bare}, dict[str, Result]()
    # A study that was extended answers with all its trials.
    for job in sorted((*bare, *load_results(store)), key=lambda job: len(job.outcome.trials)):
        if origin := runs.get(origin_of(job.run) or ""):
            job = replace(job, outcome=replace(job.outcome, model_run=origin.key))
        found |= dict.fromkeys(filter(None, (job.run.run_id, job.outcome.study_run_id)), job)
    return found


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items under each value of `key`, in the order in which they come."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
