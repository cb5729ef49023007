"""What stands for the user's code in a key: its digest, and the inputs that have changed."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from risbeam.errors import PluginError
from risbeam.extensions import registry, syntax
from risbeam.extensions.inputs import Code, Inputs
from risbeam.extensions.notebook import Fingerprint, reload_edited
from risbeam.extensions.plugins import current
from risbeam.extensions.watch import VARIABLE, Readers
from risbeam.keys.identity import key_of

log = logging.getLogger(__name__)


def as_stored(identity: Any, store: Path, version: object = None) -> Any:
    """`identity` with a digest in place of each mark of the user's code."""
    launch = current()

    def digest(mark: str) -> str:
        code, inputs = code_of(mark), launch.inputs.setdefault(store, Inputs(store))
        unsure = bool(code.unreadable) and version is None
        if unsure and mark not in launch.used:
            log.warning(
                "%s is never reused, since risbeam cannot see a change in %s. To reuse it, give "
                "code_version=LABEL, and change the label when that changes",
                code.subject,
                " or in ".join(code.unreadable),
            )
        launch.used[mark] = code
        label = launch.id if unsure else version
        return key_of([code.digest, inputs.changes(code, launch.watch), label, *inputs.losses])

    return _replaced(identity, digest) if registry.entries or launch.codes else identity


def codes_in(identity: Any) -> dict[str, Code]:
    """By their marks."""
    marks: list[str] = []
    _replaced(identity, marks.append)
    return {mark: code_of(mark) for mark in marks}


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
    for place in [place for place, entry in registry.entries.items() if not entry.plugin]:
        with suppress(PluginError):
            code_of(registry.mark_of(*place))


def _of_plugin(key: str, name: str, plugin: str) -> Code:
    own, *helpers = files = list(current().files[plugin].values())
    tree = syntax.tree_digest(syntax.without_metrics(own.text))
    unit = key_of([tree, *(helper.digest for helper in helpers)])
    # What it read on import is known by now, so that counts without the store's record.
    read = current().watch.read_by(frozenset([f"{own.path}:<module>"]))
    digest = key_of([key, name, unit, [*read.values()], key == registry.METRICS_KEY and own.digest])
    place = key_of([str(Path.cwd()), *(file.home for file in files if b"__file__" in file.text)])
    return Code(key, name, plugin, digest, unit, frozenset(file.path for file in files), place)


def _of_notebook(key: str, name: str) -> Code:
    launch = current()
    launch.open()
    with registry.blaming(f"{key}={name}"), registry.noting_new() as registered_anew:
        found = Fingerprint(registry.entries[key, name].code)
        helpers = launch.importer.helpers([*found.modules, *found.imports])
        if reload_edited(helpers):
            found = Fingerprint(registry.entries[key, name].code)
    launch.own_entries |= registered_anew | {(key, name): registry.entries[key, name]}
    launch.helpers.update(helpers)
    readers = frozenset({*found.labels, *(helper.path for helper in helpers.values())})
    values = found.without_own_changes()
    launch.undo.callback(lambda: found.note_own_changes(values, launch.watch.read_by(readers)))
    digest = key_of([key, name, *values.values(), *(helper.digest for helper in helpers.values())])
    return Code(key, name, "", digest, digest, readers, str(Path.cwd()), found.unreadable)


@contextmanager
def recording(store: Path) -> Iterator[None]:
    """Around a job: what the current code reads, and has read before, goes into `store`."""
    launch = current()

    def record(readers: Readers, name: str, value: str | None) -> None:
        for code in [code for code in launch.used.values() if readers & code.readers]:
            launch.inputs.setdefault(store, Inputs(store)).record(code, name, value, launch.watch)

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
    codes = (code for code in launch.used.values() if code.plugin in ("", *(launch.active or ())))
    seen = launch.watch.read_by(frozenset().union(*(code.readers for code in codes)))
    files = {name: value for name, value in seen.items() if Path(name).is_file()}
    variables = sorted(name[1:] for name in seen if name.startswith(VARIABLE) and name[1:])
    return {"files": files, "environment": variables} if files or variables else {}
