"""Damage to a file ends in channels or one line, in little memory."""

import resource

import numpy as np
import pytest

from risbeam.errors import InputError
from tests.files.containers import load, random_links, save

NAMES = ["v6.mat", "v7.mat", "struct.mat", "cells.mat", "octave.mat", "legacy.pt", "plain.npz"]


def peak_kib():
    """Resident memory. SciPy and PyTorch reserve a damaged length, but never fill it."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def damage(data, rng):
    if rng.random() < 0.2:
        return data[: rng.integers(len(data))]
    changed = np.frombuffer(data, np.uint8).copy()
    changed[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
    return changed.tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "G.csv"])
def test_damage(tmp_path, name):
    links = random_links(2, 3, 2, 1)
    if name == "G.csv":
        path, source = tmp_path / name, tmp_path
        np.savetxt(path, links["G"][0], delimiter=",")
        np.save(tmp_path / "Hr.npy", links["Hr"][0])
    else:
        path = source = save(tmp_path, name, links)
    data, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    before = peak_kib()
    for _ in range(250):
        path.write_bytes(damage(data, rng))
        try:
            load(source)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert peak_kib() - before < 2**17
    assert refused > 25
