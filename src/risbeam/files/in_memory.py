"""Whole channels for the Python functions. Arrays are read by the rules for a .npz file."""

import cmath
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.files.doubts import MANY_USERS
from risbeam.files.faults import blame
from risbeam.files.gains import NOISE_KEY
from risbeam.files.options import CASCADE, DEFAULT_OPTIONS, ROLES, SAMPLES, ReadOptions
from risbeam.files.reading import ChannelFile, open_channels
from risbeam.files.settings import LEVEL_KEYS
from risbeam.files.variables import from_memory, with_joined_parts
from risbeam.keys.placement import Config
from risbeam.physics.channels import CascadedChannels, Channels, as_array, gather
from risbeam.physics.link import Link

ARRAYS = "the given arrays"


class _Loaded(Channels):
    """Channels that print as the description of their file, and keep its settings."""

    summary = ""
    settings: Config

    def __repr__(self) -> str:
        return self.summary or super().__repr__()

    def __getitem__(self, samples: slice | Tensor) -> Channels:
        return _with_settings(super().__getitem__(samples), self.settings)

    def to(self, target: torch.dtype | torch.device | str) -> Channels:
        return _with_settings(super().to(target), self.settings)


class _LoadedCascade(_Loaded, CascadedChannels):
    pass


def _with_settings(channels: Channels, settings: Config, summary: str = "") -> Channels:
    loaded = (_LoadedCascade if channels.shape.cascaded else _Loaded)(*channels.tensors)
    vars(loaded).update(settings=settings, summary=summary)
    return loaded


def load_whole(file: ChannelFile) -> Channels:
    link = Link(**{name: file.settings[k] for name, k in LEVEL_KEYS.items() if k in file.settings})
    file.check_gains(link, [NOISE_KEY])  # The SNR is checked later, when the noise is known.
    whole = gather(file.chunks(), file.samples)
    return _with_settings(whole, file.settings, "\n".join(file.describe(link)))


def read_given(given: Any, options: ReadOptions) -> tuple[Channels, Config, int | None]:
    """A copy of a file, of arrays or of `Channels`, its settings, and `options.down_columns`."""
    settings = getattr(given, "settings", {})
    if isinstance(given, Channels) and options.element_order == "columns":
        raise InputError(
            "element_order=columns is for a file or a dictionary of arrays; `load_channels` "
            "has already renumbered Channels along the rows, so pass the file itself"
        )
    arrays = given.named_tensors if isinstance(given, Channels) else given
    if isinstance(given, str | Path):
        file = open_channels(given, options)
    elif options == DEFAULT_OPTIONS and (plain := _as_documented(arrays)) is not None:
        return plain, settings, None
    else:
        if isinstance(given, Channels):
            # Their axes have a known order, so nothing about them is in doubt.
            own = {r: (SAMPLES + ROLES[r].axes)[-gains.ndim :] for r, gains in arrays.items()}
            options = replace(options, axes={r: options.axes[r] or own[r] for r in own})
        with blame(ARRAYS):
            variables = with_joined_parts({str(name): from_memory(v) for name, v in arrays.items()})
            file = ChannelFile(ARRAYS, variables, options)
    with file:
        return gather(file.chunks(), file.samples), settings or file.settings, file.options.columns


def _as_documented(arrays: Mapping[str, Any]) -> Channels | None:
    """A copy of complex, finite arrays in the documented layout, or None for any others.

    A loop over single channels would spend longer in a `ChannelFile` than in the solver.
    """
    given = {name: value for name, value in arrays.items() if value is not None}
    roles = [role for role in ROLES if role in given]
    if len(roles) < len(given) or [r for r in roles if r != "Hd"] not in (["G", "Hr"], [CASCADE]):
        return None
    sizes: dict[str, int] = {}
    copies: list[np.ndarray] = []
    for role in roles:
        gains, letters = given[role], SAMPLES + ROLES[role].axes
        if type(gains) is Tensor and gains.layout is torch.strided and gains.is_complex():
            gains = as_array(gains)
        if type(gains) is not np.ndarray or gains.dtype not in (np.complex64, np.complex128):
            return None
        gains = gains[None] if gains.ndim == len(letters) - 1 else gains
        if (
            gains.ndim != len(letters)
            or not gains.size
            or (copies and gains.dtype != copies[0].dtype)
        ):
            return None
        if any(sizes.setdefault(x, n) != n for x, n in zip(letters, gains.shape, strict=True)):
            return None
        copies.append(gains.copy())
    if sizes["K"] >= MANY_USERS or not all(cmath.isfinite(np.vdot(x, x)) for x in copies):
        return None
    return (CascadedChannels if CASCADE in given else Channels)(*map(torch.from_numpy, copies))
