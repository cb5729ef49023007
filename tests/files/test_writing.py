"""What is written opens in other programs, and reads back as written."""

import errno

import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

from risbeam.errors import InputError
from risbeam.files.writing import WRITERS, check_output_path, write_channels, write_solutions
from risbeam.physics.channels import Channels
from risbeam.physics.scoring import Solution
from tests.files.containers import assert_same, load, random_links, sample_last, tensors

SIZE = st.integers(1, 4)


def in_pairs(links):
    channels = Channels(**tensors(links))
    return [channels[start : start + 2] for start in range(0, len(channels), 2)]


@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(sizes=st.tuples(SIZE, SIZE, SIZE, SIZE), direct=st.booleans(), single=st.booleans())
@example(sizes=(3, 3, 3, 3), direct=True, single=True)
@example(sizes=(1, 3, 1, 3), direct=False, single=True)
def test_channels_read_back(tmp_path_factory, sizes, direct, single):
    links = random_links(*sizes, direct, np.complex64 if single else np.complex128)
    folder = tmp_path_factory.mktemp("written")
    for name, other_reader, expected in (
        ("a.npz", lambda path: dict(np.load(path)), links),
        ("a.mat", scipy.io.loadmat, sample_last(links)),
        ("a.pt", lambda path: torch.load(path, weights_only=True), links),
        ("b.pt", lambda path: torch.load(path, weights_only=True, mmap=True), links),
    ):
        write_channels(folder / name, sizes[0], in_pairs(links))
        assert_same(load(folder / name), links)
        stored = other_reader(folder / name)
        for key, values in expected.items():
            np.testing.assert_array_equal(stored[key], values, strict=True)


@pytest.mark.parametrize("discrete", [True, False])
def test_solutions(tmp_path, discrete):
    rng = np.random.default_rng(0)
    whole = {
        "phase": rng.random((900, 50)),
        "W": random_links(L=900)["G"],
        "wsr": rng.random(900),
        "rates": rng.random((900, 3)),
        "amplitude": rng.random((900, 50)),
        "feasible": rng.random(900) < 0.5,
    } | ({"level": rng.integers(0, 4, (900, 50))} if discrete else {})
    chunks = [
        Solution(
            **{
                "level": None,
            }
            | {k: v[part] for k, v in tensors(whole).items()}
        )
        for part in (slice(500), slice(500, None))
    ]
    for name in ("new/out.npz", "new/out.mat"):
        write_solutions(tmp_path / name, 900, chunks)
    npz, mat = dict(np.load(tmp_path / "new/out.npz")), scipy.io.loadmat(tmp_path / "new/out.mat")
    assert set(npz) == set(whole) == {name for name in mat if not name.startswith("__")}
    for name, values in whole.items():
        np.testing.assert_array_equal(npz[name], values, strict=True)
        last = np.atleast_2d(np.moveaxis(values, 0, -1))
        last = last.astype(float) if name in ("level", "feasible") else last
        np.testing.assert_array_equal(mat[name], last, strict=True)


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "out.npz"
    path.write_bytes(b"old")
    chunks = in_pairs(random_links())

    def interrupted():
        yield chunks[0]
        raise KeyboardInterrupt

    def fill_the_disk(path, arrays):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(KeyboardInterrupt):
        write_channels(path, 7, interrupted())
    with pytest.raises(ValueError, match="expected 8 samples"):
        write_channels(path, 8, chunks)
    monkeypatch.setitem(WRITERS, ".npz", fill_the_disk)
    with pytest.raises(InputError, match="cannot be written: No space left"):
        write_channels(path, 7, chunks)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("name", "samples", "limit"), [("a.mat", 10**7, "2 GiB"), ("a.npz", 10**9, "16 GiB")]
)
def test_too_much_is_refused_at_the_first_chunk(tmp_path, name, samples, limit):
    chunks = iter(in_pairs(random_links(L=8)))
    with pytest.raises(InputError, match=f"over the limit of {limit}"):
        write_channels(tmp_path / name, samples, chunks)
    assert len(list(chunks)) == 3


def test_output_paths(tmp_path):
    (tmp_path / "folder.npz").mkdir()
    (tmp_path / "file").touch()
    for name, cause in (
        ("out.csv", "must end in .npz or .mat"),
        ("folder.npz", "is a directory"),
        ("file/deeper/out.npz", "file is not a directory"),
    ):
        with pytest.raises(InputError, match=cause):
            check_output_path(tmp_path / name, (".npz", ".mat"))
    check_output_path(tmp_path / "new/out.npz", (".npz",))
    assert not (tmp_path / "new").exists()
