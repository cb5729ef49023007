"""The test rates of runs, and paired tests of them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from risbeam.errors import InputError, require
from risbeam.report.pairing import compared
from risbeam.report.results import Result, results_by_run_id
from risbeam.report.statistics import Comparison
from risbeam.store.archive import Archive
from risbeam.store.folder import Store
from risbeam.store.models import original_of

Runs = str | Iterable[str]


def rates(
    run_id: str, store: str | Path = "./mlruns", *, archive: str | Path | None = None
) -> np.ndarray:
    """The hard test rates (L, K) of a run, in bit/s/Hz. A study stands for its chosen trial."""
    require(isinstance(run_id, str), "run_id", "the id of one run", run_id)
    return _found([run_id], store, archive)[0][0].rates


def compare(
    a: Runs,
    b: Runs,
    store: str | Path = "./mlruns",
    *,
    archive: str | Path | None = None,
    metric: str | None = None,
) -> Comparison:
    """A paired t test of `a` minus `b`, in their objective or in another `metric`.

    Each is a run id, or a list of them with one for each seed, in any order. The result has the
    mean `difference`, its 95 % interval from `low` to `high`, and the two-sided `p`. It was taken
    over `pairs` of what `over` names: "channels" for single runs, and "seeds" for lists.
    """
    first, second = _found([a, b], store, archive)
    own = any("test/objective" in job.run.metrics for job in (*first, *second))
    name = metric or ("test/objective" if own else "test/wsr")
    comparison = compared(first, second, name)
    if comparison.pairs < 2:
        raise InputError(f"these runs hold one value of {name} each, and a test needs several")
    return comparison


def _found(sides: list[Runs], store: str | Path, archive: str | Path | None) -> list[list[Result]]:
    records = Archive(archive) if archive else Store(store)
    records.require_existing()
    known, found = results_by_run_id(records), []
    for side in sides:
        names = [*map(str, [side] if isinstance(side, str) or np.isscalar(side) else side)]
        require(bool(names), "each side", "one run id or more", names)
        ids = [name.removeprefix("runs:/") for name in names]
        ids = [original_of(each, records) for each in ids] if isinstance(records, Store) else ids
        for run_id in (run_id for run_id in ids if run_id not in known):
            raise InputError(f"{archive or store} has no finished run with the id {run_id}")
        found.append([known[run_id] for run_id in ids])
    return found
