"""Each fault is one line that names the file, the variable and the cause."""

import io
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import torch

from risbeam import InputError
from tests.files.containers import SAVERS, load, random_links, save


def fault(path, **options):
    with pytest.raises(InputError) as caught:
        load(path, **options)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (complex(0, np.inf), "infinity")])
def test_values_that_are_not_finite(tmp_path, name, value, word):
    links = random_links(L=600)
    links["Hr"][555, 1, 2] = value
    assert f"variable Hr: holds {word} in sample 555" in fault(save(tmp_path, name, links))


@pytest.mark.parametrize("name", SAVERS)
def test_truncation_anywhere(tmp_path, name):
    path = save(tmp_path, name, random_links(L=50, direct=False))
    data = path.read_bytes()
    for length in [*range(0, len(data), len(data) // 23), len(data) - 9]:
        path.write_bytes(data[:length])
        message = fault(path)
        assert length < 128 or "truncated" in message
    if name in ("v6.mat", "v7.mat"):
        path.write_bytes(data[: len(data) * 4 // 5])
        assert "variable Hr: truncated" in fault(path)


@pytest.mark.parametrize("name", ["groups.h5", "octave.mat", "struct.mat", "lists.pt", "parts"])
def test_truncation_of_the_other_containers(tmp_path, name):
    source = save(tmp_path, name, random_links(L=50, direct=False))
    path = source / "Hr_re.npy" if source.is_dir() else source
    data = path.read_bytes()
    for tenths in range(1, 10):
        path.write_bytes(data[: len(data) * tenths // 10])
        with pytest.raises(InputError, match=r"truncated|damaged|is missing") as error:
            load(source)
        assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "start", "megabytes"),
    [("G.csv", b"1,2\n", 65), ("G.mat", b"# name: G\n# type: matrix\n", 257)],
)
def test_text_over_its_limit_is_refused_unread(tmp_path, name, start, megabytes):
    with (tmp_path / name).open("wb") as file:
        file.write(start * 1000)
        file.truncate(megabytes * 2**20)
    tracemalloc.start()
    try:
        assert f"over the limit of {megabytes - 1} MiB" in fault(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["plain.npz", "compressed.npz", "v7.mat", "tensors.pt"])
def test_a_flipped_bit_fails_the_checksum(tmp_path, name):
    path = save(tmp_path, name, random_links(L=500, direct=False))
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)
    assert "damaged" in fault(path)


@pytest.mark.parametrize(
    ("shapes", "options", "expected"),
    [
        ({"G": (7, 5, 3), "x": (1,)}, {}, "variable Hr (RIS to users) is missing; found G, x"),
        ({"G": (7, 5, 3), "Hr": (7, 2, 5)}, {"Hd": "D"}, "variable D (AP to users) is missing"),
        ({"G": (7, 5, 3), "Hr": (7, 2, 5)}, {"Hr": "G"}, "cannot be both G and Hr"),
        ({"G": (7, 6, 3), "Hr": (7, 2, 5)}, {}, "G (7, 6, 3), Hr (7, 2, 5) do not fit"),
        ({"G": (6, 3, 7), "Hr": (2, 5, 7)}, {}, "file.axes.G"),
        ({"G": (6, 5, 3), "Hr": (7, 2, 5)}, {}, "G (6, 5, 3)"),
        ({"G": (5, 1), "Hr": (5, 2)}, {}, "file.axes.Hr=NK"),
        ({"G": (7, 5, 3), "Hr": (7, 2, 5), "Hd": (7, 3, 2)}, {}, "file.axes.Hd=LMK"),
        ({"G": (7, 5, 3), "Hr": (7, 2, 5)}, {"sample_axis": "last"}, "fit file.sample_axis=first"),
        ({"G": (2, 7, 5, 3), "Hr": (7, 2, 5)}, {}, "G (2, 7, 5, 3)"),
        ({"G": (0, 5, 3), "Hr": (0, 2, 5)}, {}, "but is empty"),
    ],
)
def test_names_and_shapes(tmp_path, shapes, options, expected):
    path = save(tmp_path, "plain.npz", {name: np.ones(shape) for name, shape in shapes.items()})
    assert expected in fault(path, **options)


def headers_only(path, shapes):
    with zipfile.ZipFile(path, "w") as archive:
        for name, shape in shapes.items():
            header = io.BytesIO()
            fields = {"descr": "<c8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(header, fields)
            archive.writestr(f"{name}.npy", header.getvalue())


def test_declared_size_is_refused_from_the_headers(tmp_path):
    shapes = {"G": (10**9, 50, 4), "Hr": (10**9, 2, 50)}
    headers_only(tmp_path / "huge.npz", shapes)
    torch.save({k: torch.ones(1).expand(v) for k, v in shapes.items()}, tmp_path / "huge.pt")
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape[::-1], "f4", chunks=True)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit of 16 GiB"):
            load(path)
    headers_only(tmp_path / "wide.npz", {"G": (10**8, 4), "Hr": (2, 10**8)})
    assert "in one sample" in fault(tmp_path / "wide.npz")
    headers_only(tmp_path / "hollow.npz", {"G": (7, 5, 3), "Hr": (7, 2, 5)})
    assert "variable G: damaged or truncated" in fault(tmp_path / "hollow.npz")


@pytest.mark.parametrize("name", ["v7.mat", "arrays.pt"])
def test_nesting_has_a_limit(tmp_path, name):
    held = random_links()
    for _ in range(8):
        held = {"a": held}
    assert len(load(save(tmp_path, name, held))) == 7
    assert "limit of 8 levels" in fault(save(tmp_path, name, {"a": held}))


def test_things_that_are_not_channel_files(tmp_path):
    assert "no such file" in fault(tmp_path / "absent.npz")
    assert "is a directory" in fault(tmp_path)
    np.save(tmp_path / "one.npy", np.ones(3))
    assert "numpy.savez" in fault(tmp_path / "one.npy")
    torch.save(torch.ones(3), tmp_path / "one.pt")
    assert "dictionary" in fault(tmp_path / "one.pt")
    (tmp_path / "text.mat").write_text("# Created by Octave")
    assert "-v7" in fault(tmp_path / "text.mat")


@pytest.mark.parametrize("key", ["sample_axis", "layout", "G", "Hr", "Hd"])
def test_options_name_their_key(key):
    with pytest.raises(InputError, match=rf"file\.{key} "):
        load("absent.npz", **{key: ""})
