"""Designs from elsewhere come back as saved, or are refused by name."""

import numpy as np
import pytest

from risbeam.errors import InputError
from risbeam.files.solutions import read_solution
from risbeam.physics.channels import Shape
from risbeam.physics.link import Link
from tests.files.containers import sample_last, save

LEVEL = np.random.default_rng(0).integers(0, 4, (600, 5))
PHASE, W = LEVEL * np.pi / 2, np.full((600, 3, 1), 1j)


def read(path):
    return read_solution(path, 600, Shape(5, 3, 1), Link(power_dbm=10 * np.log10(3)))[:2]


def test_layouts(tmp_path):
    design, fingerprint = read(save(tmp_path, "plain.npz", {"phase": PHASE, "W": W}))
    np.testing.assert_array_equal(design.phase, PHASE)
    np.testing.assert_allclose(design.W, W / 3**0.5)
    assert fingerprint == "cdbad221ddc7a0703265a7ae1143ec316e3bc1994fe8613180cca86e48f52d18"
    squeezed = sample_last({"phase": PHASE, "W": W[..., 0]})
    assert read(save(tmp_path, "v7.mat", squeezed))[1] == fingerprint
    first, other = read(save(tmp_path, "v7.mat", {"level": LEVEL.T}))
    np.testing.assert_allclose(first.phase, PHASE)
    assert first.W is None
    assert other != fingerprint


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"phase": PHASE + 0.1}, "variable phase: .* off the grid"),
        ({"level": LEVEL + 1}, "variable level: .* from 0 to 3"),
        ({"phase": PHASE, "W": 2 * W}, "variable W: .* 12 mW is too much power"),
        ({"phase": PHASE[:7]}, r"the channels need \(L, N\) = \(600, 5\)"),
    ],
)
def test_refusals(tmp_path, variables, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, "plain.npz", variables))
