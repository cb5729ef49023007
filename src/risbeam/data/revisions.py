"""Fixes that changed the answer of a job whose settings stayed the same.

A fix enters the identity of the work that it affects, and of no other. So only that work is
computed again. These names and tests are a stored format: add to them, and never change one.
"""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from risbeam.data.case import Case
from risbeam.data.source import FileSource
from risbeam.physics.csi import PERFECT

NETWORKS = {"dqnn", "idqnn", "dqnn_plus", "idqnn_plus", "unfolded"}


def _file_taken_as_estimate(case: Case, methods: Collection[object]) -> bool:
    """With csi.eta, the error came on top of a file's channels, and so added power."""
    return isinstance(case.source, FileSource) and case.link.eta > 0


def _repeated_samples(case: Case, methods: Collection[object]) -> bool:
    """Copies of a file's test samples were learned from, or chosen by."""
    learns = bool(NETWORKS & {*methods}) or case.link.csi.holds_out_training
    if not (learns and isinstance(source := case.source, FileSource) and source.held_out):
        return False
    return len(source.digests().unique()) < source.samples


def _user_without_channel(case: Case, methods: Collection[object]) -> bool:
    """The other users got too little where one could not be reached."""
    if case.link.objective.name not in ("max_min", "min_rates"):
        return False
    source = case.source
    return isinstance(source, FileSource) and _has_silent_user(source, "no_ris" in methods)


@functools.lru_cache(maxsize=8)
def _has_silent_user(source: FileSource, without_surface: bool) -> bool:
    for chunk in replace(source, held_out=False).test_chunks(PERFECT):
        links = chunk.named_tensors
        silent = links["cascade"].eq(0).all(1) if "cascade" in links else chunk.Hr.eq(0)
        if without_surface:
            silent = silent.new_zeros(1) if chunk.Hd is None else chunk.Hd.eq(0)
        elif chunk.Hd is not None:
            silent = silent.all(-1, keepdim=True) & chunk.Hd.eq(0)
        if silent.all(-1).any():
            return True
    return False


REVISIONS: dict[str, Callable[[Case, Collection[object]], bool]] = {
    "file_holds_true_channels": _file_taken_as_estimate,
    "repeated_samples": _repeated_samples,
    "user_without_channel": _user_without_channel,
}


def revisions_of(case: Case, *methods: object) -> dict[str, Any]:
    """What they add to the identity of work on `case`. `methods` name its model or solvers."""
    found = [name for name, affects in REVISIONS.items() if affects(case, methods)]
    return {"revisions": found} if found else {}
