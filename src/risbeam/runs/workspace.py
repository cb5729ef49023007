"""The store and servers that a job works in."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from risbeam.extensions import registry
from risbeam.extensions.plugins import load_plugins
from risbeam.extensions.registry import CodeDigest
from risbeam.keys.identity import key_of
from risbeam.store.archive import Archive
from risbeam.store.code_digests import AS_RELEASED, stored_digest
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
    `files` beside it. `metrics` has the digest of each of the user's metrics that is to be logged.
    `links` has the ids of the runs that led to this work, by the names in `LINKS`. `owner` is the
    key of the job or the study that asks for it.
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
    launch: str = field(default_factory=lambda: registry.launch_id, compare=False)

    @contextmanager
    def using_code(self) -> Iterator[None]:
        """Run a job within it: its plugins are then the current ones."""
        load_plugins(self.plugins)
        yield

    def inputs(self) -> dict[str, str | None]:
        """What the user's code has read."""
        return {}

    def code_keys(self, identity: Any) -> dict[str, str]:
        """A key for each piece of the user's code in `identity`, by its name: "method=mine"."""
        return {code.subject: self.key("code", {"code": code.digest}) for code in code_in(identity)}

    def note_use(self, key: str) -> None:
        """Call it before looking for that run or study, so that `delete` spares it."""
        if self.owner:
            note_uses(self.store, self.owner, [key])

    def key(self, kind: str, identity: dict[str, Any]) -> str:
        """The name under which the store keeps this work."""
        return key_of({"kind": kind, "fresh": self.fresh, **self.as_stored(identity)})

    def as_stored(self, identity: dict[str, Any]) -> dict[str, Any]:
        """`identity` with this store's digests for the user's code, and that code's version."""
        if not (codes := registry.digests and code_in(identity)):
            return identity
        stored: dict[str, Any] = _with_digests(identity, self.stored_digest)
        if self.code_version is None and any(code.unreadable for code in codes):
            stored["launch"] = registry.launch_id
        elif self.code_version not in (None, AS_RELEASED):
            stored["code_version"] = self.code_version
        return stored

    def stored_digest(self, code: CodeDigest) -> str:
        """What stands for `code` in this store's keys."""
        return stored_digest(self.store, code, self.code_version)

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


def code_in(identity: Any) -> list[CodeDigest]:
    """The user's code whose digests are anywhere in `identity`."""
    codes: list[CodeDigest] = []

    def note(code: CodeDigest) -> str:
        codes.append(code)
        return code.digest

    _with_digests(identity, note)
    return codes


def _with_digests(value: Any, digest: Callable[[CodeDigest], str]) -> Any:
    """A method's digests are one text, joined by + in sorted order."""
    if isinstance(value, dict):
        return {key: _with_digests(member, digest) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_with_digests(member, digest) for member in value]
    if isinstance(value, str) and all(part in registry.digests for part in value.split("+")):
        return "+".join(sorted({digest(registry.digests[part]) for part in value.split("+")}))
    return value
