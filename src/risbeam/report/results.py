"""The store's jobs as the report sees them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from risbeam.report.job_settings import job_settings
from risbeam.store.archive import Archive
from risbeam.store.folder import Store
from risbeam.store.params import typed_params
from risbeam.store.records import JobResult, Metrics, RunRecord, cost_of
from risbeam.training.budget import Budget

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Records = Store | Archive


@dataclass(frozen=True)
class Result:
    """A finished job. Index it by the name of a fact, as in `result["elements"]`.

    `launched` tells launches apart, and `missing` counts the jobs beside it that are not done.
    `typed` holds the keys that its launch set, and `command` is that launch's. `further` adds to
    its `settings` what a figure asks for by name.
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
    further: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, fact: str) -> Any:
        return self.facts.get(fact)

    def matches(self, **facts: Any) -> bool:
        return all(self[fact] == value for fact, value in facts.items())

    @property
    def series(self) -> str:
        """Its method, with any settings that are not the defaults."""
        return f"{self['method']} ({self['variant']})" if self["variant"] else str(self["method"])

    @property
    def is_untrained(self) -> bool:
        return bool(self["training"]) and self["training"]["max_epochs"] == 0

    @cached_property
    def model_run(self) -> RunRecord:
        """The run that trained its network: its own, unless that only tested a checkpoint."""
        key = self.outcome.model_run
        return (self.store.run(key) if key else None) or self.run

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its value of each config key that it reads."""
        params = typed_params(self.run, self.model_run)
        own = job_settings(params, self.facts, self.typed, self.searched, self.command)
        return own | self.further

    @cached_property
    def metrics(self) -> Metrics:
        """Those of its run, over those of its network's training, and its costs."""
        return self.model_run.metrics | self.run.metrics | cost_of(self.run, self.model_run)

    @property
    def searched(self) -> list[str]:
        """The keys that its trials varied."""
        return list(dict.fromkeys(key for trial in self.outcome.trials for key in trial.params))

    @cached_property
    def rates(self) -> np.ndarray:
        """Hard test rates, (L, K)."""
        return self.store.rates(self.run)

    @property
    def wsr(self) -> np.ndarray:
        """Hard test WSR per channel, (L,)."""
        return self.rates @ np.array(self["weights"])

    def trials(self) -> list["Result"]:
        """A study's finished trials in order, each as if it had been a job."""
        runs = (self.store.run(trial.run) for trial in self.outcome.trials if trial.run)
        return [replace(self, key=run.key, run=run) for run in runs if run]

    @property
    def training(self) -> str | None:
        """Its budget in words, or None for a classical method."""
        if not self["training"]:
            return None
        if self.is_untrained:
            return "untrained"
        budget = Budget(**self["training"])
        words = f"{budget.train_samples:,} samples, batch {budget.batch_size}"
        words += f", up to {budget.max_epochs} epochs"
        params = typed_params(self.model_run)
        if teacher := params.get("imitation.method"):
            words += f", the first {params['imitation.epochs']} imitating {teacher}"
        halved = budget.mixed_precision and self["method"] != "unfolded"
        return f"{words}, bfloat16" if halved else words


def load_results(store: Records) -> list[Result]:
    """Oldest launch first. A job that two sweep files list appears once for each."""
    results: dict[tuple[str, str, str], Result] = {}
    for manifest in store.manifests():
        jobs = [
            (job, (job.part or manifest.name, job.facts.get("budget", "")), store.outcome(job.key))
            for job in manifest.jobs
        ]
        missing = Counter(figure for _, figure, outcome in jobs if outcome is None)
        for job, figure, outcome in jobs:
            if outcome and (run := store.run(outcome.run)):
                place = (*figure, job.key)
                launch = manifest.launched, missing[figure], job.keys, manifest.command
                results.pop(place, None)
                results[place] = Result(store, figure[0], job.key, job.facts, outcome, run, *launch)
    return list(results.values())


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items under each value of `key`, in the order in which they come."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_seed(results: Iterable[Result]) -> list[Result]:
    """The newest result for each seed."""
    return list({result["seed"]: result for result in results}.values())


def listed(results: Iterable[Result], fact: str) -> str:
    """The distinct values of a numeric fact, as in "20, 40"."""
    return ", ".join(f"{value:g}" for value in sorted({result[fact] for result in results}))
