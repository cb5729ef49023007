"""Whole channels for the Python functions. Arrays are read by the rules for a .npz file."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.files.doubts import MANY_USERS
from risbeam.files.faults import blame
from risbeam.files.gains import HIGHEST_SNR_DB, LOWEST_SNR_DB, NOISE_KEY, check_gains
from risbeam.files.options import AXES, DEFAULT_OPTIONS, LINKS, SAMPLES, SHARED, ReadOptions
from risbeam.files.reading import ChannelFile, open_channels
from risbeam.files.settings import LEVEL_KEYS, SUBCARRIERS
from risbeam.files.variables import from_memory, with_joined_parts
from risbeam.keys.placement import Config
from risbeam.physics.channels import (
    CascadedChannels,
    Channels,
    as_array,
    channels_named,
    stored_part,
)
from risbeam.physics.link import Link

ARRAYS = "the given arrays"
RANKS = {role: 1 + len(AXES[role]) for role in LINKS}
# Refuses gains that are not in the units of a link, given the keys that were stated.
GainCheck = Callable[[Link, Collection[str]], None]


class _Loaded(Channels):
    """Channels that print as the description of their file, and keep its settings."""

    summary = ""
    settings: Config

    def __repr__(self) -> str:
        return self.summary or super().__repr__()

    def map(self, change: Callable[[Tensor], Tensor]) -> Any:
        return _with_settings(super().map(change), self.settings)


class _LoadedCascade(_Loaded, CascadedChannels):
    pass


def _with_settings(channels: Channels, settings: Config, summary: str = "") -> Channels:
    loaded = (_LoadedCascade if channels.shape.cascaded else _Loaded)(*channels.tensors)
    vars(loaded).update(settings=settings, summary=summary)
    return loaded


def load_whole(path: str | Path, options: ReadOptions) -> Channels:
    with closing(open_channels(path, options)) as file:
        carried = file.settings
        levels = {name: carried[key] for name, key in LEVEL_KEYS.items() if key in carried}
        link = Link(**levels, subcarriers=carried.get(SUBCARRIERS))
        file.check_gains(link, [NOISE_KEY])  # The SNR is checked later, when the noise is known.
        return _with_settings(file.whole(), carried, "\n".join(file.describe(link)))


def read_given(given: Any, options: ReadOptions) -> tuple[Channels, GainCheck, Config, int | None]:
    """A copy of a file, arrays or `Channels`; its check, settings and `options.down_columns`."""
    arrays, settings = given, getattr(given, "settings", {})
    if is_channels := isinstance(given, Channels):
        arrays = given.named_tensors
        if options.element_order == "columns":
            raise InputError(
                "element_order=columns is for a file or a dictionary of arrays; `load_channels` "
                "has already renumbered Channels along the rows, so pass the file itself"
            )
    if isinstance(given, str | Path):
        file = open_channels(given, options)
    elif (options is DEFAULT_OPTIONS or options == DEFAULT_OPTIONS) and (plain := _plain(arrays)):
        return *plain, settings, None
    else:
        if is_channels:  # Their axes have a known order, so nothing about them is in doubt.
            wide = [r for r, gains in arrays.items() if gains.ndim > RANKS[r]]
            if "G" in wide and torch.is_tensor(arrays["G"]):
                arrays["G"] = stored_part(arrays["G"])
            leading = dict.fromkeys(arrays, SAMPLES) | dict.fromkeys(wide, SAMPLES + SHARED)
            own = {r: (leading[r] + AXES[r])[-gains.ndim :] for r, gains in arrays.items()}
            options = replace(options, axes={r: options.axes[r] or own[r] for r in own})
        with blame(ARRAYS):
            variables = with_joined_parts({str(name): from_memory(v) for name, v in arrays.items()})
            file = ChannelFile(ARRAYS, variables, options)
    with closing(file):
        return file.whole(), file.check_gains, settings or file.settings, file.options.columns


def _plain(arrays: Mapping[str, Any]) -> tuple[Channels, GainCheck] | None:
    """A copy of complex, finite arrays in the documented layout, or None for any others.

    A loop over single channels would spend longer in a `ChannelFile` than in the solver.
    """
    tensors, shapes, mean, dtype, maybe_db = {}, {}, {"Hd": 0.0}, None, False
    for role, gains in arrays.items():
        if gains is None:
            continue
        if type(gains) is Tensor and gains.layout is torch.strided and gains.is_complex():
            gains = as_array(gains)
        if role not in RANKS or type(gains) is not np.ndarray or not gains.size:
            return None
        if gains.ndim > RANKS[role]:
            return None
        if gains.dtype not in ((np.complex64, np.complex128) if dtype is None else (dtype,)):
            return None
        gains, dtype = (gains if gains.ndim >= RANKS[role] else gains[None]).copy(), gains.dtype
        tensors[role], shapes[role] = torch.from_numpy(gains), gains.shape
        mean[role] = float(np.vdot(gains, gains).real) / gains.size
        maybe_db |= mean[role] > 1 and not gains.flat[0].imag
    match shapes:
        case {"G": (L, N, M), "Hr": (_, K, _)}:
            usual: dict[str, object] = {"G": (L, N, M), "Hr": (L, K, N)}
            path = mean["G"] * mean["Hr"]
        case {"cascade": (L, N, K, M)}:
            usual, path = {"cascade": (L, N, K, M)}, mean["cascade"]
        case _:
            return None
    power = M * (N * path + mean["Hd"])
    in_doubt = K >= MANY_USERS and (K > 2 * M or K > N)
    if shapes not in (usual, usual | {"Hd": (L, K, M)}) or in_doubt or not power < math.inf:
        return None
    channels = channels_named(tensors)

    def check(link: Link, stated: Collection[str]) -> None:
        """The product of means is only near the SNR, so near a limit the full check decides."""
        snr = power * link.gain**2
        is_usual = 10 ** (LOWEST_SNR_DB / 10 + 1) < snr < 10 ** (HIGHEST_SNR_DB / 10 - 1)
        if maybe_db or not (is_usual or NOISE_KEY in stated):
            check_gains(channels, link, stated, ARRAYS)

    return channels, check
