"""Which digest of a user's code a store keeps its work under.

A store from a release up to 28327e6 has its work under that release's digests, which changed with
a comment and did not change with a helper. The first code that is launched with such a digest
takes it over for good, if all that the release did not see is older than the store.
"""

import functools
import json
import math
from collections.abc import Iterable
from pathlib import Path

from risbeam.extensions.registry import CodeDigest
from risbeam.files.atomic import write_text
from risbeam.store import locks
from risbeam.store.folder import Store

# As `code_version`, it says that what the release did not see has not changed since.
AS_RELEASED = "released"


def stored_digest(store: Store, code: CodeDigest, label: str | None) -> str:
    """The digest that stands for `code` in the keys of `store`. Nothing is written."""
    if not store.has_released_digests:
        return code.digest
    taken = _taken(store)
    if code.digest in taken:
        return taken[code.digest][1]
    if [code.subject, code.released] in taken.values():
        return code.digest
    change = math.inf if code.unreadable else code.unseen_change
    unchanged = label == AS_RELEASED or not change or change < _first_used(store.root, store.id)
    return code.released if unchanged else code.digest


def take_over_released_digests(
    store: Store, codes: Iterable[CodeDigest], label: str | None
) -> None:
    """Record the answers of `stored_digest`, so that they outlast a new comment."""
    if not store.has_released_digests:
        return
    with locks.hold(store.lock_path("code")):
        for code in codes:
            taken = _taken(store)
            if code.digest not in taken and stored_digest(store, code, label) == code.released:
                taken[code.digest] = [code.subject, code.released]
                write_text(_path(store), json.dumps(taken))


def _taken(store: Store) -> dict[str, list[str]]:
    """From a digest to the subject and the released digest that it took over."""
    return json.loads(_path(store).read_text()) if _path(store).exists() else {}


def _path(store: Store) -> Path:
    return store.root / "records" / "code_digests.json"


@functools.cache
def _first_used(root: Path, store_id: str) -> float:
    return Store(root).first_used()
