"""What stands for the user's code in a key: its digest, and the inputs that have changed.

What code reads is known only once it has run, and a key is needed before. So a store keeps the
first value that each input of that code had, and a key holds the inputs that now differ from it.
"""

import json
import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, PluginError
from risbeam.extensions import registry, syntax
from risbeam.extensions.inputs import EXISTS, VARIABLE, Readers
from risbeam.extensions.notebook import Fingerprint, Variable, reload_edited
from risbeam.extensions.plugins import current
from risbeam.keys.identity import key_of

log = logging.getLogger(__name__)

Values = dict[str, str | None]
# An input of all code that reads files: the same code may find others from another folder.
PLACE = "place"
# For a variable that a notebook's code changed itself, such as a counter or a cache: its digest
# before that, which holds while the inputs that the code read are the same.
_before_running: dict[tuple[Variable, str], tuple[str, Values]] = {}


@dataclass(frozen=True)
class Code:
    """`digest` stands for `subject`, as in "method=mine", except for what `unreadable` names.

    Its inputs are those that `readers` read. All the code of a plugin shares them, under `unit`.
    """

    subject: str
    digest: str
    unit: str
    readers: frozenset[str]
    place: str
    plugin: str = ""
    unreadable: list[str] = field(default_factory=list)


def as_stored(identity: Any, store: Path, version: object = None) -> Any:
    """`identity` with a digest in place of each mark of the user's code."""
    launch = current()
    if not (registry.entries or launch.codes):
        return identity
    inputs = launch.inputs.setdefault(store, Inputs(store))

    def digest(mark: str) -> str:
        code = code_of(mark)
        unsure = bool(code.unreadable) and version is None
        if unsure and mark not in launch.used:
            log.warning(
                "%s is never reused, since risbeam cannot see a change in %s. To reuse it, give "
                "code_version=LABEL, and change the label when that changes",
                *(code.subject, " or in ".join(code.unreadable)),
            )
        launch.used.add(mark)
        return key_of([code.digest, inputs.changes(code), launch.id if unsure else version])

    return _replaced(identity, digest)


def marks_in(identity: Any) -> list[str]:
    marks: list[str] = []
    _replaced(identity, marks.append)
    return marks


def _replaced(value: Any, digest: Callable[[str], object]) -> Any:
    """A text may hold several marks, one on each line."""
    if isinstance(value, dict):
        return {key: _replaced(member, digest) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(member, digest) for member in value]
    if isinstance(value, str) and value.startswith(registry.MARK):
        return "+".join(sorted(str(digest(mark)) for mark in value.split("\n")))
    return value


def code_of(mark: str) -> Code:
    """As it was when this launch first asked."""
    codes = current().codes
    if mark not in codes:
        _, key, name, plugin = mark.split("\t")
        codes[mark] = _of_plugin(key, name, plugin) if plugin else _of_notebook(key, name)
    return codes[mark]


def look_at_notebook() -> None:
    """Call it before any of that code runs. A fault is raised again if a job uses the code."""
    for place, entry in list(registry.entries.items()):
        with suppress(PluginError):
            _ = entry.plugin or code_of(registry.mark_of(*place))


def _of_plugin(key: str, name: str, plugin: str) -> Code:
    own, *helpers = files = list(current().files[plugin].values())
    tree = syntax.tree_digest(syntax.without_metrics(own.text))
    unit = key_of([tree, *(helper.digest for helper in helpers)])
    metrics = syntax.tree_digest(own.tree) if key == registry.METRICS_KEY else None
    place = key_of([str(Path.cwd()), *(file.home for file in files if b"__file__" in file.text)])
    readers = frozenset(file.path for file in files)
    return Code(f"{key}={name}", key_of([key, name, unit, metrics]), unit, readers, place, plugin)


def _of_notebook(key: str, name: str) -> Code:
    launch = current()
    launch.open()
    with registry.blaming(f"{key}={name}"):
        found = Fingerprint(registry.entries[key, name].code)
        helpers = launch.importer.helpers([*found.modules, *found.imports])
        before = dict(registry.entries)
        if reload_edited(helpers):
            found = Fingerprint(registry.entries[key, name].code)
    launch.own_entries |= {k: e for k, e in registry.entries.items() if before.get(k) is not e}
    launch.own_entries[key, name] = registry.entries[key, name]
    launch.helpers.update(helpers)
    launch.importer.known = helpers | launch.importer.known
    values = {}
    for variable, value in found.values.items():
        earlier, read = _before_running.get((variable, value), (value, {}))
        same = all(launch.watch.value(each) == then for each, then in read.items())
        values[variable] = earlier if same else value

    def note_own_changes(code: object = registry.entries[key, name].code) -> None:
        read = {each: v for (readers, each), v in launch.watch.seen.items() if readers & labels}
        for variable, value in Fingerprint(code).values.items():
            if values.get(variable, value) != value:
                _before_running[variable, value] = values[variable], read

    launch.undo.callback(note_own_changes)
    labels = frozenset({*found.labels, *(helper.path for helper in helpers.values())})
    digest = key_of([key, name, *values.values(), *(helper.digest for helper in helpers.values())])
    return Code(f"{key}={name}", digest, digest, labels, str(Path.cwd()), "", found.unreadable)


class Inputs:
    """A store's record of what each unit of code has read, with a file for each input's value."""

    def __init__(self, store: Path) -> None:
        self.store = store
        # By unit, as they were when its first key was made: all its inputs, and those that differ.
        self._planned: dict[str, tuple[Values, dict[str, Any]]] = {}
        self._checked: set[tuple[str, str, str | None]] = set()

    def changes(self, code: Code) -> dict[str, Any]:
        if code.unit not in self._planned:
            watch, kept = current().watch, self._kept(code)
            # The code may have set a variable after it read it.
            seen = {n: v for (by, n), v in reversed(watch.seen.items()) if by & code.readers}
            seen[PLACE] = code.place
            now = {name: seen[name] if name in seen else watch.value(name) for name in kept}
            changed = {n: [now[n], *sorted(map(str, v))] for n, v in kept.items() if v != {now[n]}}
            self._planned[code.unit] = now, changed
        return self._planned[code.unit][1]

    def record(self, code: Code, name: str, value: str | None) -> None:
        """Before the code gets the value, so that no stored work can rest on an unknown input."""
        is_own = name in code.readers or Path(name.lstrip(EXISTS)).is_relative_to(self.store)
        if is_own or (code.unit, name, value) in self._checked:
            return
        if name != PLACE and not name.startswith(VARIABLE):
            self.record(code, PLACE, code.place)
        self.changes(code)
        planned, kept = self._planned[code.unit][0], self._kept(code, name).get(name)
        if not kept:
            self._keep(code, name, value)
        if not ({planned[name]} if name in planned else kept or {value}) <= {value}:
            # The keys of this launch no longer say what was read. A value that no input can have
            # keeps every later launch from them.
            self._keep(code, name, f"changed during launch {current().id}")
            if Path(name).is_file() and not current().watch.makes_files:
                raise InputError(
                    f"{name}, which {code.subject} reads, changed after the jobs were planned; run "
                    "the command again"
                )
        self._checked.add((code.unit, name, value))

    def _folder(self, code: Code) -> Path:
        return self.store / "records" / "inputs" / code.unit

    def _kept(self, code: Code, name: str | None = None) -> dict[str, set[str | None]]:
        kept: dict[str, set[str | None]] = {}
        for path in self._folder(code).glob(f"{key_of(name) if name else '*'}/*.json"):
            try:
                each, value = json.loads(path.read_bytes())
            except ValueError:  # It then counts as an input that has changed.
                each, value = str(path), "damaged"
            kept.setdefault(each, set()).add(value)
        return kept

    def _keep(self, code: Code, name: str, value: str | None) -> None:
        path = self._folder(code) / key_of(name) / f"{key_of(value)}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        scratch.write_text(json.dumps([name, value]))
        scratch.replace(path)


@contextmanager
def recording(store: Path) -> Iterator[None]:
    """Around a job: what the current code reads, and has read before, goes into `store`."""
    launch = current()
    inputs = launch.inputs.setdefault(store, Inputs(store))

    def record(readers: Readers, name: str, value: str | None) -> None:
        for code in (launch.codes[mark] for mark in sorted(launch.used)):
            if readers & code.readers:
                inputs.record(code, name, value)

    # The code may still hold what it read on import, or for an earlier job.
    for (readers, name), value in list(launch.watch.seen.items()):
        record(readers, name, value)
    launch.watch.on_read = record
    try:
        yield
    finally:
        launch.watch.on_read = None


def inputs_read() -> dict[str, Any]:
    """For people: the files by their SHA-256, and the variables by name only."""
    launch = current()
    codes = (launch.codes[mark] for mark in launch.used)
    own = {each for c in codes if c.plugin in ("", *(launch.active or ())) for each in c.readers}
    seen = {n: v for (by, n), v in launch.watch.seen.items() if by & own and n not in own}
    files = {name: value for name, value in seen.items() if Path(name).is_file()}
    variables = sorted(name[1:] for name in seen if name.startswith(VARIABLE) and name[1:])
    return {"files": files, "environment": variables} if files or variables else {}
