import numba
import numpy as np
import pytest

from risbeam.solvers.kernels.lanes import (
    WIDTH,
    abs2,
    add_product,
    any_lane,
    conj,
    imag,
    log,
    pair,
    real,
    real_lanes,
    sqrt,
    uniform,
    where,
)


@numba.njit
def formula(values, result, noise):
    x, y = values[1, 0, 2], values[0, 1, 1]
    z = pair(x, y)
    z = (2 - conj(z) * (z + 0.5j)) / sqrt(abs2(z)) * x
    z = add_product(z, pair(y, x), z - 1j)
    z = where(x > y, z, log(x) - real(z) * imag(z))
    for lane in range(WIDTH):
        result[lane] = z[lane]
        for counter in range(len(noise)):
            noise[counter, lane] = uniform(values, counter)[lane]
    return any_lane(x > y), any_lane(x < 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_what_numpy_does(dtype):
    values = np.random.default_rng(0).uniform(0.5, 2, (2, 2, 3, WIDTH))
    result, noise = np.empty(WIDTH, complex), np.empty((2000, WIDTH))
    assert formula(real_lanes(values, dtype), result, noise) == (True, False)

    x, y = values[1, 0, 2], values[0, 1, 1]
    z = x + 1j * y
    z = (2 - z.conj() * (z + 0.5j)) / abs(z) * x
    z += (y + 1j * x) * (z - 1j)
    expected = np.where(x > y, z, np.log(x) - z.real * z.imag)
    np.testing.assert_allclose(result, expected, atol=200 * np.finfo(dtype).eps)
    np.testing.assert_allclose(np.histogram(noise, 4, (0, 1))[0], noise.size / 4, rtol=0.04)
    np.testing.assert_allclose(np.corrcoef(noise.T), np.eye(WIDTH), atol=0.1)
