"""risbeam from a notebook: no Hydra and no store."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.api.arguments import link_from, solver_from, split_keywords
from risbeam.data.samples import sample_digests
from risbeam.errors import require
from risbeam.files.axes import to_file_order
from risbeam.files.gains import NOISE_KEY
from risbeam.files.in_memory import load_whole, read_given
from risbeam.files.options import ReadOptions
from risbeam.files.settings import SUBCARRIERS, merged, stated_by, with_subcarriers
from risbeam.files.solutions import check_element_order
from risbeam.files.writing import joined
from risbeam.keys.placement import Config
from risbeam.keys.validation import checked_settings
from risbeam.launch.process_state import own_environment
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.scoring import Scored, solve_and_score
from risbeam.solvers.registry import best_solver
from risbeam.store.databases import Servers
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.models import RUNS_SCHEME, find_artifact


@dataclass(frozen=True)
class Solutions:
    """What `risbeam solve` writes, as NumPy arrays.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, [S], M, K R)
    has sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz. `amplitude` (L, N) is
    that of each element's state, and `feasible` (L,) says whether the constraints were met.
    Only a STAR surface has `phase_through` and `amplitude_through`. A connected one has
    `scattering` in place of `phase` and `amplitude`.
    """

    phase: np.ndarray
    level: np.ndarray | None
    W: np.ndarray
    wsr: np.ndarray
    rates: np.ndarray
    amplitude: np.ndarray
    feasible: np.ndarray
    phase_through: np.ndarray | None = None
    amplitude_through: np.ndarray | None = None
    scattering: np.ndarray | None = None


def load_channels(path: str | Path, **options: Any) -> Channels:
    """Read a file or a folder. The result prints as a summary of how it was read.

    `options` are the `file.*` keys, such as `axes={"Hr": "NKL"}` or `conjugate=["Hr"]`. The result
    and its slices keep the settings that the file carries, for `solve`.
    """
    return load_whole(path, checked_settings(ReadOptions, options, "file"))


def load_model(path: str | Path, store: str | Path = "./mlruns") -> TrainedModel:
    """Load a checkpoint, or `runs:/RUN_ID` of `store`, to pass to `solve`."""
    if str(path).startswith(RUNS_SCHEME):
        with own_environment():
            path = find_artifact(str(path), CHECKPOINT, Store(store), Servers.from_environment())
    return load_checkpoint(path)


def solve(
    channels: Channels | Mapping[str, Any] | str | Path,
    method: str | TrainedModel | None = None,
    *,
    checkpoint: TrainedModel | str | Path | None = None,
    seed: int = 0,
    **settings: Any,
) -> Solutions:
    """Design phases and W for `channels`: a file, or G, Hr (or cascade) and Hd as arrays.

    `settings` are `bits`, `power_dbm`, `noise_dbm`, `weights`, `eta`, `surface`, `columns`,
    `csi`, `objective`, `energy`, `sensing`, `min_rates`, `subcarriers`, `user_antennas` and
    `observers`. They default to the file's or the checkpoint's, or else the paper's. Further ones
    are `design_for`, the method's own such as `effort`, and the `file.*` keys such as `G="name"`.
    With neither `method` nor `checkpoint` the best method for the problem is used; with both,
    search polishes the network's answer.
    """
    if isinstance(method, TrainedModel):
        require(checkpoint is None, "checkpoint", "None when `method` is a model", "given")
        method, checkpoint = None, method
    model = load_model(checkpoint) if isinstance(checkpoint, str | Path) else checkpoint
    if model:
        require(method in (None, "search"), "method", "search with a checkpoint", method)
    options, typed, own = split_keywords(settings, method)
    batch, check_gains, carried, columns = read_given(channels, options)
    if model and not (typed or carried or batch.shared):
        link = model.link.for_estimates
        check_gains(link, stated_by({NOISE_KEY: link.noise_dbm}))
    else:
        beneath = _with_model(model, batch, carried) if model else carried
        if batch.shared or SUBCARRIERS in beneath:
            csi = typed.get("csi") or beneath.get("csi.name")
            csi = csi.get("name") if isinstance(csi, Mapping) else getattr(csi, "name", csi)
            beneath = with_subcarriers(beneath, batch.shared, csi, carried)
        link = link_from(typed, beneath)
        check_gains(link, {*typed, *stated_by(beneath)} if beneath else typed)
    shape, name = batch.shape, method or (model.name if model else None)
    if name is None:
        # Options without a method are those of search.
        name = "search" if {*own} - {"design_for"} else best_solver(shape, link)
    solver = solver_from(name, model, own)
    solver.supports.require(shape, link, f"method={name}")
    check_element_order(link, shape.elements, columns)
    scored = solve_and_score(solver, in_chunks(batch), link, seed, name=f"method {name!r}")
    arrays = joined([*map(Scored.arrays, scored)])
    arrays = to_file_order(arrays, columns) if columns else arrays
    absent: dict[str, Any] = dict.fromkeys(("phase", "level", "amplitude"))
    return Solutions(**absent | arrays)


def _with_model(model: TrainedModel, channels: Channels, carried: Config) -> Config:
    trained = model.link.for_estimates.config()
    if not carried:
        return trained
    digests = model.learned_from
    learned_here = digests is not None and bool(np.isin(sample_digests(channels), digests).any())
    return merged(carried, checkpoint=trained, learned_here=learned_here)
