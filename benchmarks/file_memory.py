"""Peak memory of reading a file, at 1,000 and at 10,000 samples. Needs Linux.

Each figure comes from its own process, forked after the imports, and is how far its peak resident
memory rose.
"""

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import torch

from risbeam.files.reading import open_channels
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario

SCENARIO = Scenario(elements=100)
SAMPLE_COUNTS = (1_000, 10_000)
Arrays = dict[str, Any]


def sample_last(arrays: Arrays) -> Arrays:
    return {name: np.moveaxis(values, 0, -1) for name, values in arrays.items()}


def fortran(arrays: Arrays) -> Arrays:
    return {name: np.asfortranarray(values) for name, values in arrays.items()}


def save_mat73(path: Path, arrays: Arrays) -> None:
    pair = np.dtype([("real", "f4"), ("imag", "f4")])
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in sample_last(arrays).items():
            file.create_dataset(name, data=values.T.copy().view(pair), compression="gzip")


def save_hdf5(path: Path, arrays: Arrays) -> None:
    with h5py.File(path, "w") as file:
        file.create_group("train").update(arrays)


def save_folder(path: Path, arrays: Arrays) -> None:
    path.mkdir()
    for name, values in arrays.items():
        np.save(path / name, values)


def cells(values: np.ndarray) -> np.ndarray:
    return np.fromiter(values, object, len(values))


SAVERS: dict[str, Callable[[Path, Arrays], None]] = {
    ".npz": lambda path, v: np.savez(path, **v),
    ".npz, compressed": lambda path, v: np.savez_compressed(path, **v),
    ".npz, compressed, Fortran order": lambda path, v: np.savez_compressed(path, **fortran(v)),
    ".mat, v5": lambda path, v: scipy.io.savemat(path, sample_last(v)),
    ".mat, v5, compressed": lambda path, v: scipy.io.savemat(
        path, sample_last(v), do_compression=True
    ),
    ".mat, v7.3, compressed": save_mat73,
    ".mat, v5, struct": lambda path, v: scipy.io.savemat(path, {"s": sample_last(v)}),
    ".mat, v5, cells": lambda path, v: scipy.io.savemat(path, {k: cells(v[k]) for k in v}),
    ".h5": save_hdf5,
    ".npy, a folder": save_folder,
    ".pt": lambda path, v: torch.save({k: torch.from_numpy(x) for k, x in v.items()}, path),
}


def prepare(path: Path, samples: int, form: str) -> None:
    channels = draw_channels(SCENARIO, samples, 0, "test")
    SAVERS[form](path, {"G": channels.G.numpy(), "Hr": channels.Hr.numpy()})


def read(path: Path, samples: int) -> None:
    with closing(open_channels(path)) as file:
        assert sum(len(chunk) for chunk in file.chunks()) == samples


def status_mib(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def rise_mib(job: Callable[..., None], *arguments: object) -> float:
    before = status_mib("VmRSS")
    job(*arguments)
    return status_mib("VmHWM") - before


def in_new_process(job: Callable[..., None], *arguments: object) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(rise_mib, job, *arguments).result()


def main() -> None:
    print(f"N = 100, M = 4, K = 2, single precision. Imports take {status_mib('VmRSS'):.0f} MiB.\n")
    print("| format | 1,000 (MiB) | 10,000 (MiB) |\n|---|---|---|")
    for form in SAVERS:
        rises = []
        for samples in SAMPLE_COUNTS:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "data" + form.partition(",")[0])
                in_new_process(prepare, path, samples, form)
                rises.append(f"{in_new_process(read, path, samples):.1f}")
        print(f"| {form} | {' | '.join(rises)} |", flush=True)


if __name__ == "__main__":
    main()
