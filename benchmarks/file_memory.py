"""Peak memory of reading and writing files, at 1,000 and at 10,000 samples. Needs Linux.

Each figure comes from its own process, forked after the imports, and is how far its peak resident
memory rose.
"""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import torch

from risbeam.files.reading import open_channels
from risbeam.files.writing import write_channels, write_solutions
from risbeam.physics.scenarios.drawing import draw_blocks, draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import Solution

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
    with open_channels(path) as file:
        file.check()
        assert sum(len(chunk) for chunk in file.chunks()) == samples


def write_drawn_channels(path: Path, samples: int) -> None:
    write_channels(path, samples, draw_blocks(SCENARIO, samples, 0, "test"))


def write_random_solutions(path: Path, samples: int) -> None:
    def chunks() -> Iterator[Solution]:
        for _ in range(samples // 500):
            level = torch.randint(4, (500, SCENARIO.elements))
            W = torch.randn(500, SCENARIO.antennas, SCENARIO.users, dtype=torch.complex128)
            rates = torch.rand(500, SCENARIO.users, dtype=torch.float64)
            phase, wsr = level.double() * torch.pi / 2, rates.mean(1)
            yield Solution(phase, level, W, wsr, rates, torch.ones_like(phase), wsr > 0)

    write_solutions(path, samples, chunks())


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
    imports = status_mib("VmRSS")
    print(f"N = 100, M = 4, K = 2, single precision. The imports take {imports:.0f} MiB.\n")
    print("| job | 1,000 (MiB) | 10,000 (MiB) | ratio | ratio with the imports |")
    print("|---|---|---|---|---|")
    for label, job, forms in (
        ("read", read, SAVERS),
        ("write channels", write_drawn_channels, (".npz", ".mat", ".pt")),
        ("write solutions", write_random_solutions, (".npz", ".mat")),
    ):
        for form in forms:
            rises = []
            for samples in SAMPLE_COUNTS:
                with tempfile.TemporaryDirectory() as folder:
                    path = Path(folder, "data" + form.partition(",")[0])
                    if job is read:
                        in_new_process(prepare, path, samples, form)
                    rises.append(in_new_process(job, path, samples))
            few, many = rises
            ratios = f"{many / few:.2f} | {(imports + many) / (imports + few):.2f}"
            print(f"| {label} {form} | {few:.1f} | {many:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
