"""What is written opens in other programs, and reads back as written."""

import errno
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import risbeam
from tests.files.containers import assert_same, load, sample_last

FEW = "system.elements=4", "system.users=4", "system.direct=true"


def test_channels_are_the_same_in_every_format(run):
    run("channels", *FEW, "data.test_samples=4", "out=a.npz,a.mat,a.pt")
    links = dict(np.load("a.npz"))
    assert list(links) == ["G", "Hr", "Hd"]
    for name, stored, expected in (
        ("a.npz", links, links),
        ("a.mat", scipy.io.loadmat("a.mat"), sample_last(links)),
        ("a.pt", torch.load("a.pt", weights_only=True, mmap=True), links),
    ):
        assert_same(load(name), links)
        for key, values in expected.items():
            np.testing.assert_array_equal(stored[key], values, strict=True)


@pytest.mark.parametrize("bits", [2, "null"])
def test_solutions_of_several_chunks(run, bits):
    run("channels", "system.elements=4", "data.test_samples=600", "out=in.npz")
    run("solve", "channels=in.npz", "method=random", f"system.bits={bits}", "out=new/a.npz,a.mat")
    npz, mat = dict(np.load("new/a.npz")), scipy.io.loadmat("a.mat")
    assert ("level" in npz) == ("level" in mat) == (bits == 2)
    assert npz["W"].shape == (600, 4, 2)
    for name in npz.keys() - {"power_dbm", "noise_dbm", "risbeam_settings"}:
        last = np.atleast_2d(np.moveaxis(npz[name], 0, -1))
        last = last.astype(float) if name in ("level", "feasible") else last
        np.testing.assert_array_equal(mat[name], last, strict=True)


def test_a_full_disk_leaves_the_old_file_and_nothing_else(run, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out").mkdir()
    Path("out/a.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(risbeam.InputError, match="No space left"):
        run("channels", *FEW, "out=out/a.npz")
    assert [path.read_bytes() for path in Path("out").iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("out", "samples", "cause"),
    [
        ("a.mat", 2 * 10**7, "limit of 2 GiB"),
        ("a.npz", 10**9, "limit of 16 GiB"),
        ("new/a.csv", 1, "must end in .npz"),
        ("folder.npz", 1, "is a directory"),
        ("file/deeper/a.npz", 1, "file is not a directory"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(run, out, samples, cause):
    Path("folder.npz").mkdir()
    Path("file").touch()
    with pytest.raises(risbeam.InputError, match=cause):
        run("channels", *FEW, f"data.test_samples={samples}", f"out={out}")
    assert not Path("new").exists()
