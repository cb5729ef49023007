"""The store and servers that a job works in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from risbeam.store.archive import Archive
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.store.records import key_of
from risbeam.store.tracking import Tracker


@dataclass(frozen=True)
class Workspace:
    """Work under one `fresh` label is never reused under another.

    `tags` go on each MLflow run and `lead` opens its name. `context` is what a run's config.yaml
    needs besides the run's own keys to be run again.
    """

    store: Store
    servers: Servers
    fresh: str | None = None
    tags: dict[str, str] = field(default_factory=dict)
    lead: str = ""
    context: dict[str, Any] = field(default_factory=dict)
    archive: Archive | None = None

    def key(self, kind: str, identity: dict[str, Any]) -> str:
        return key_of({"kind": kind, "fresh": self.fresh, **identity})

    @cached_property
    def tracker(self) -> Tracker:
        """Connected on first use, so reusing finished work needs neither MLflow nor a server."""
        return Tracker(self.store, self.servers)
