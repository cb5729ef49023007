"""The store and servers that a job works in."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from risbeam.extensions import identity as own_code
from risbeam.extensions.plugins import current, load_plugins
from risbeam.keys.identity import key_of
from risbeam.store.archive import Archive
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.records import Metrics, RunRecord
from risbeam.store.tracking import Tracker
from risbeam.store.uses import note_uses


@dataclass(frozen=True)
class Workspace:
    """Work under one `fresh` label is never reused under another.

    `code_version` is such a label for the work that uses a user's code. `tags` go on each MLflow
    run and `lead` opens its name. To be run again, a run needs `context` in its config.yaml and
    `files` beside it. `metrics` has the mark of each of the user's metrics that is to be logged.
    `links` has the ids of the runs that led to this work, by the names in `LINKS`. `owner` is the
    key of the job or the study that asks for it. `launch` names the command that planned it.
    """

    store: Store
    servers: Servers
    fresh: str | None = None
    tags: dict[str, str] = field(default_factory=dict)
    lead: str = ""
    context: dict[str, Any] = field(default_factory=dict)
    archive: Archive | None = None
    code_version: str | None = None
    files: dict[Path, bytes] = field(default_factory=dict)
    metrics: dict[str, str] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)
    owner: str = ""
    plugins: tuple[str, ...] = ()
    launch: str = field(default_factory=lambda: current().id, compare=False)

    def __post_init__(self) -> None:
        # Like the job's own key, these must be fixed before any worker starts.
        self.as_stored(self.metrics)

    @contextmanager
    def using_code(self) -> Iterator[None]:
        """Run a job within it: its plugins are the current ones, and their reads are recorded."""
        load_plugins(self.plugins)
        with own_code.recording(self.store.root):
            yield

    def inputs(self) -> dict[str, Any]:
        """The files and environment variables that the user's code has read."""
        return own_code.inputs_read()

    def code_keys(self, identity: Any) -> dict[str, str]:
        """A key for each piece of the user's code in `identity`, by its name: "method=mine"."""
        codes = own_code.codes_in(identity).items()
        return {code.subject: self.key("code", {"code": mark}) for mark, code in codes}

    def note_use(self, key: str) -> None:
        """Call it before looking for that run or study, so that `delete` spares it."""
        if self.owner:
            note_uses(self.store, self.owner, [key])

    def key(self, kind: str, identity: dict[str, Any]) -> str:
        """The name under which the store keeps a job, a run or a study. Every key is made here."""
        return key_of({"kind": kind, "fresh": self.fresh, **self.as_stored(identity)})

    def as_stored(self, identity: dict[str, Any]) -> dict[str, Any]:
        """`identity` with a digest for each piece of the user's code, and for what that reads."""
        return dict(own_code.as_stored(identity, self.store.root, self.code_version))

    @property
    def metric_code(self) -> dict[str, str]:
        """For a run's record: which code computed each metric."""
        return {name: self.key("metric", {"code": code}) for name, code in self.metrics.items()}

    def missing_metrics(self, run: RunRecord) -> list[str]:
        """Those that it lacks, or has from other code."""
        return [name for name, key in self.metric_code.items() if run.metric_code.get(name) != key]

    def has_run(self, key: str) -> bool:
        """Whether that run is finished, and has all the metrics."""
        run = self.store.run(key)
        return run is not None and not self.missing_metrics(run)

    def own_metrics(self, keys: Sequence[str]) -> Metrics:
        """The means of the user's metrics over these runs; nothing unless they all have them."""
        if not (self.metrics and keys and all(map(self.has_run, keys))):
            return {}
        runs = [*filter(None, map(self.store.run, keys))]
        names = (f"test/{name}" for name in self.metrics)
        return {name: fmean(run.metrics[name] for run in runs) for name in names}

    @cached_property
    def tracker(self) -> Tracker:
        """Connected on first use, so reusing finished work needs neither MLflow nor a server."""
        return Tracker(self.store, self.servers)
