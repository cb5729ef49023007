"""A network is never tested on a sample that it learned from."""

from pathlib import Path
from typing import Any

import torch
import yaml
from torch import Tensor

from risbeam.data.source import DataSettings, FileSource, Source
from risbeam.errors import InputError
from risbeam.networks.checkpoint import TrainedModel


def learned_from(
    model: TrainedModel, path: Path | None, source: FileSource | None, settled: bool
) -> Tensor | None:
    """The digests of the samples that the checkpoint at `path` was trained or chosen on.

    One that learned from a file and holds no digests has that file's name and split in its run's
    config. Without that, only the user can tell, and has if it is `settled`.
    """
    if model.learned_from is not None or model.scenario or not (source and path):
        return model.learned_from
    if not (run := _training_on_file(path)):
        if settled:
            return None
        raise InputError(
            f"checkpoint {path} does not say which file it learned from. If it was this one, add "
            "split=test and that training's data.seed; if not, add split=all, or data.seed=0 with "
            "init"
        )
    if run["channels_sha256"] != source.file.fingerprint():
        return None
    return source.digests()[torch.cat(source.split_indices(DataSettings(**run["data"]))[1:])]


def count_seen(source: Source, learned: Tensor | None) -> int:
    """How many of its test samples are among `learned`."""
    return 0 if learned is None else int(torch.isin(source.test_digests(), learned).sum())


def require_unseen(source: Source, learned: Tensor | None, key: str, path: Path | None) -> None:
    """`key` is the one that names the checkpoint at `path`."""
    if seen := count_seen(source, learned):
        remedy = "choose another data.seed"
        if isinstance(source, FileSource):
            data = _training_on_file(path).get("data", {}) if path else {}
            keys = " ".join(f"data.{k}={data.get(k, '...')}" for k in ("seed", "test_samples"))
            remedy = f"give the file and the split of its training: {keys}"
        raise InputError(
            f"the network in `{key}` learned from {seen} of these test samples; {remedy}"
        )


def _training_on_file(checkpoint: Path) -> dict[str, Any]:
    """The config of the run in whose folder it lies; empty unless that run read a file."""
    config = checkpoint.with_name("config.yaml")
    run = yaml.safe_load(config.read_bytes()) if config.is_file() else None
    return run if isinstance(run, dict) and "channels_sha256" in run else {}
