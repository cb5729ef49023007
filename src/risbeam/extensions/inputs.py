"""A store's record of what the user's code has read.

What code reads in a job is known only once it has run, and a key is needed before. So a store keeps
the first value that each input had, and a key holds the inputs that now differ from it.
"""

import json
import uuid
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions.watch import EXISTS, VARIABLE, Readers, Values, Watch, value_of
from risbeam.keys.identity import key_of

# An input of all code that reads files: a relative path may lead to others from another folder.
PLACE = "place"


@dataclass(frozen=True)
class Code:
    """`digest` stands for what is registered as `key=name`, except for what `unreadable` names.

    Its inputs are those that `readers` read. All the code of a plugin shares them, under `unit`.
    """

    key: str
    name: str
    plugin: str
    digest: str
    unit: str
    readers: Readers
    place: str
    unreadable: list[str] = field(default_factory=list)

    @property
    def subject(self) -> str:
        return f"{self.key}={self.name}"


class Inputs:
    """One launch's view of the record, which has a file for each value of each unit's inputs."""

    def __init__(self, store: Path) -> None:
        self.store, self.folder = store, store / "records" / "inputs"
        # By unit, as they were when its first key was made: all its inputs, and those that differ.
        self._planned: dict[str, tuple[Values, dict[str, Any]]] = {}
        self._checked: set[tuple[str, str, str | None]] = set()

    @cached_property
    def losses(self) -> list[str]:
        """A name for each time that the record was lost. Keys hold them, so nothing is reused."""
        if not self.folder.exists() and any(self.store.glob("artifacts/*/artifacts/inputs.json")):
            (self.folder / f"lost-{uuid.uuid4().hex}").mkdir(parents=True)
        return sorted(path.name for path in self.folder.glob("lost-*"))

    def changes(self, code: Code, watch: Watch) -> dict[str, Any]:
        if code.unit not in self._planned:
            kept, seen = self._kept(code), watch.read_by(code.readers) | {PLACE: code.place}
            now = {name: seen[name] if name in seen else value_of(name) for name in kept}
            changed = {n: [now[n], *sorted(map(str, v))] for n, v in kept.items() if v != {now[n]}}
            self._planned[code.unit] = now, changed
        return self._planned[code.unit][1]

    def record(self, code: Code, name: str, value: str | None, watch: Watch) -> None:
        """Before the code gets the value, so that no stored work can rest on an unknown input."""
        if (code.unit, name, value) in self._checked:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        if name in code.readers or Path(name.lstrip(EXISTS)).is_relative_to(self.store):
            return
        if name != PLACE and not name.startswith(VARIABLE):
            self.record(code, PLACE, code.place, watch)
        self.changes(code, watch)
        planned, kept = self._planned[code.unit][0], self._kept(code, name).get(name, set())
        if not kept:
            self._keep(code, name, value)
        if ({planned[name]} if name in planned else kept) - {value}:
            # The keys of this launch no longer say what was read. A value that no input can have
            # keeps every later launch from them.
            self._keep(code, name, f"changed during a launch: {uuid.uuid4().hex}")
            if Path(name).is_file() and not watch.makes_files:
                raise InputError(
                    f"{name}, which {code.subject} reads, changed after the jobs were planned; run "
                    "the command again"
                )
        self._checked.add((code.unit, name, value))

    def _kept(self, code: Code, name: str | None = None) -> dict[str, set[str | None]]:
        kept: dict[str, set[str | None]] = {}
        for path in self.folder.glob(f"{code.unit}/{key_of(name) if name else '*'}/*.json"):
            try:
                each, value = json.loads(path.read_bytes())
            except ValueError:  # It then counts as an input that has changed.
                each, value = str(path), "damaged"
            kept.setdefault(each, set()).add(value)
        return kept

    def _keep(self, code: Code, name: str, value: str | None) -> None:
        path = self.folder / code.unit / key_of(name) / f"{key_of(value)}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        scratch.write_text(json.dumps([name, value]))
        scratch.replace(path)
