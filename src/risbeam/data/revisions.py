"""Fixes that changed the answer of a job whose settings stayed the same.

A fix enters the identity of the work that it affects, and of no other. So only that work is
computed again. These names and tests are a stored format: add to them, and never change one.
"""

from collections.abc import Callable, Collection
from typing import Any

import torch

from risbeam.data.case import Case
from risbeam.data.source import DrawnSource, FileSource
from risbeam.physics.csi.perfect import PERFECT

# Stands among the methods of an evaluation that no study chooses by.
UNVALIDATED = "evaluation"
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
    """The other users got too little where no path reached one of them."""
    source, reflects = case.source, "no_ris" not in methods
    if not case.link.objective.among(["max_min", "min_rates", "min_power"]):
        return False
    # Of the built-in scenarios, only a site blocks paths, and only direct ones.
    if isinstance(source, DrawnSource) and (reflects or not source.scenario.site):
        return False
    chunks = source.file.chunks() if isinstance(source, FileSource) else source.test_chunks(PERFECT)
    for chunk in chunks:
        paths = chunk.map(lambda gains: gains.ne(0).float())
        heard = paths.through(torch.full((chunk.elements,), float(reflects))).any(-1)
        if (heard.any(-1) & ~heard.all(-1)).any():
            return True
    return False


def _validation_not_in_key(case: Case, methods: Collection[object]) -> bool:
    """An estimator's error is measured on validation channels, whose number did not count."""
    return UNVALIDATED in methods and case.link.csi.uses_validation


def _exploding_gradients(case: Case, methods: Collection[object]) -> bool:
    """Under floors, a few channels decided the unfolded network's whole gradient."""
    floors = case.link.objective.floors(case.users)
    return "unfolded" in methods and floors is not None


def _unfinished_cycle(case: Case, methods: Collection[object]) -> bool:
    """Its length was counted in batches, and it took fewer steps."""
    return "OneCycleLR" in methods and bool({"GradientAccumulationScheduler", "epoch"} & {*methods})


REVISIONS: dict[str, Callable[[Case, Collection[object]], bool]] = {
    "file_holds_true_channels": _file_taken_as_estimate,
    "repeated_samples": _repeated_samples,
    "user_without_channel": _user_without_channel,
    "validation_in_key": _validation_not_in_key,
    "bounded_gradients": _exploding_gradients,
    "whole_cycle": _unfinished_cycle,
}


def revisions_of(case: Case, *methods: object) -> dict[str, Any]:
    """What they add to the identity of work on `case`. `methods` name its model or solvers."""
    found = [name for name, affects in REVISIONS.items() if affects(case, methods)]
    return {"revisions": found} if found else {}
