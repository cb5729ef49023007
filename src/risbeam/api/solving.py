"""risbeam from a notebook: no Hydra and no store."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.api.arguments import solve_settings
from risbeam.errors import InputError, require
from risbeam.files.element_order import to_file_order
from risbeam.files.options import ROLES, ReadOptions
from risbeam.files.reading import load_whole, open_channels, read_arrays
from risbeam.keys.validation import checked_settings
from risbeam.launch.process_state import own_environment
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.channels import Channels, gather, in_chunks
from risbeam.physics.link import Link
from risbeam.physics.scoring import Scored, solve_and_score
from risbeam.store.databases import Servers
from risbeam.store.folder import CHECKPOINT, Store
from risbeam.store.models import RUNS_SCHEME, find_artifact


@dataclass(frozen=True)
class Solutions:
    """What `risbeam solve` writes, as NumPy arrays.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, M, K) has
    sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz. `amplitude` (L, N) is
    that of each element's state, and `feasible` (L,) says whether the minimum rates were met.
    Only a STAR surface has `phase_through` and `amplitude_through`.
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


def load_channels(path: str | Path, **options: Any) -> Channels:
    """Read a file or a folder. The result prints as a summary of how it was read.

    `options` are the `file.*` keys, such as `axes={"Hr": "NKL"}` or `conjugate=["Hr"]`. The SNR
    and its warnings are for the default power and noise.
    """
    link = Link()
    with open_channels(path, checked_settings(ReadOptions, options, "file")) as file:
        _warn(file.warnings(link), stacklevel=3)
        return load_whole(file, link)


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
    `csi`, `objective`, `energy` and `min_rates`. They default to the checkpoint's, or else the
    paper's. Further ones are `design_for`, the method's own such as `effort`, and the `file.*`
    keys such as `G="name"`.
    With neither `method` nor `checkpoint` the method is search; with both, search polishes the
    network's answer.
    """
    if isinstance(method, TrainedModel):
        require(checkpoint is None, "checkpoint", "None when `method` is a model", "given")
        method, checkpoint = None, method
    model = load_model(checkpoint) if isinstance(checkpoint, str | Path) else checkpoint
    link, options, solver, name = solve_settings(method, model, settings)
    _warn(link.surface.warnings(), stacklevel=3)
    batch = _as_channels(channels, options, link)
    solver.supports.require(batch.shape, link, f"method={name}")
    scored = solve_and_score(solver, in_chunks(batch), link, seed, name=f"method {name!r}")
    parts = [
        chunk.arrays() if options.columns is None else _in_file_order(chunk, options)
        for chunk in scored
    ]
    whole: Any = parts[0]
    if len(parts) > 1:
        whole = [None if of[0] is None else np.concatenate(of) for of in zip(*parts, strict=True)]
    return Solutions(*whole)


def _in_file_order(scored: Scored, options: ReadOptions) -> Any:
    solution = to_file_order(scored.tensors(), options.columns)
    return [None if part is None else part.numpy() for part in solution]


def _as_channels(
    channels: Channels | Mapping[str, Any] | str | Path, options: ReadOptions, link: Link
) -> Channels:
    if isinstance(channels, str | Path):
        with open_channels(channels, options) as file:
            _warn(file.warnings(link), stacklevel=4)
            return gather(file.chunks(), file.samples)
    if isinstance(channels, Channels):
        if options.columns is not None:
            raise InputError(
                "element_order=columns is for a file or a dictionary of arrays; `load_channels` "
                "has already renumbered Channels along the rows, so pass the file itself"
            )
        channels = channels.named_tensors
        options = _with_known_axes(options, tuple((k, v.ndim) for k, v in channels.items()))
    batch, doubts = read_arrays(channels, options)
    _warn(doubts, stacklevel=4)
    return batch


@functools.lru_cache(maxsize=64)
def _with_known_axes(options: ReadOptions, ranks: tuple[tuple[str, int], ...]) -> ReadOptions:
    """Channels have their axes in a known order, so nothing about them is a guess."""
    axes: dict[str, str | None] = {}
    for role, rank in ranks:
        of_one = ROLES[role].axes
        axes[role] = options.axes[role] or (f"L{of_one}" if rank > len(of_one) else of_one)
    return replace(options, axes=axes)


def _warn(lines: list[str], stacklevel: int) -> None:
    for line in lines:
        warnings.warn(line, stacklevel=stacklevel)
