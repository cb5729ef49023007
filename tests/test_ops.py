"""`risbeam.ops` against values worked out by hand, with loops in NumPy, or by SciPy."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from risbeam import CascadedChannels, Channels, Link, ops

SIZES = [(1, 3), (2, 4), (3, 3), (4, 2)]
PRECODERS = {
    "mrt": ops.mrt,
    "zero_forcing": ops.zero_forcing,
    "mmse": ops.mmse,
    "wmmse": lambda H: ops.wmmse(H, [1.0 + k for k in range(H.shape[-2])]),
}


def gaussian(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.cdouble)


def rates_by_loops(H, W):
    heard = np.abs(H @ W) ** 2
    return [math.log2(1 + row[k] / (1 + sum(row) - row[k])) for k, row in enumerate(heard)]


def test_a_case_worked_by_hand():
    G, Hr, Hd = torch.tensor([[[1], [1j]]]), torch.tensor([[[2, 3j]]]), torch.tensor([[[2 + 0j]]])
    # 2 + 2 * 1 + 3j * (-1) * 1j = 7
    H = ops.effective_channel(Channels(G, Hr, Hd), torch.tensor([[0, math.pi]]))
    assert H.item() == pytest.approx(7, abs=1e-5)
    assert ops.rates(H, ops.mrt(H)).item() == pytest.approx(math.log2(50))


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_the_effective_channel_and_the_rates_equal_loops(users, antennas):
    G, Hr = gaussian(3, 5, antennas), gaussian(3, users, 5, seed=1)
    Hd, W = gaussian(3, users, antennas, seed=2), gaussian(3, antennas, users, seed=3)
    phase, amplitude = gaussian(3, 5, seed=4).real, gaussian(3, 5, seed=5).abs()
    links = Channels(G, Hr, Hd)
    for channels in (links, CascadedChannels(ops.cascade(links), Hd)):
        H = ops.effective_channel(channels, phase, amplitude)
        for i in range(3):
            surface = np.diag(amplitude[i].numpy() * np.exp(1j * phase[i].numpy()))
            expected = Hd[i].numpy() + Hr[i].numpy() @ surface @ G[i].numpy()
            np.testing.assert_allclose(H[i], expected)
            np.testing.assert_allclose(ops.rates(H, W)[i], rates_by_loops(expected, W[i].numpy()))


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_the_linear_precoders_equal_their_formulas(users, antennas):
    H = gaussian(users, antennas).numpy()
    Hh, inverse = H.conj().T, np.linalg.inv
    formulas = {
        ops.mrt: Hh,
        ops.zero_forcing: Hh @ inverse(H @ Hh) if users <= antennas else inverse(Hh @ H) @ Hh,
        ops.mmse: Hh @ inverse(H @ Hh + users * np.eye(users)),
    }
    for precoder, W in formulas.items():
        np.testing.assert_allclose(precoder(torch.tensor(H)[None])[0], W / np.linalg.norm(W))


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_wmmse_equals_the_best_of_a_general_optimiser(users, antennas):
    H, weights = 2 * gaussian(users, antennas).numpy(), np.arange(1.0, users + 1)

    def loss(parts):
        W = parts.view(complex).reshape(antennas, users)
        return -weights @ rates_by_loops(H, W / np.linalg.norm(W))

    starts = np.random.default_rng(0).normal(size=(6, 2 * users * antennas))
    best = -min(minimize(loss, start).fun for start in starts)
    W = ops.wmmse(torch.tensor(H)[None], weights.tolist())[0].numpy()
    assert weights @ rates_by_loops(H, W) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("name", PRECODERS)
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_precoders_send_unit_power_in_the_precision_given(name, dtype):
    H = gaussian(2, 3, 2, 4).to(dtype) * torch.tensor([1e-3, 1, 1e3])[:, None, None]
    W = PRECODERS[name](H)
    assert (W.dtype, W.shape, ops.rates(H, W).dtype) == (dtype, (2, 3, 4, 2), H.real.dtype)
    np.testing.assert_allclose(W.abs().square().sum((-2, -1)), 1, rtol=1e-5)


@pytest.mark.parametrize("name", PRECODERS)
@pytest.mark.parametrize(("cascaded", "gain"), [(False, 1), (True, 1), (False, 0.05)])
def test_gradients_equal_finite_differences(name, cascaded, gain):
    """At the low gain WMMSE serves one user only."""

    def rates_and_precoder(G, Hr, Hd, phase):
        channels = Channels(G, Hr, Hd)
        channels = CascadedChannels(ops.cascade(channels), Hd) if cascaded else channels
        H = gain * ops.effective_channel(channels, phase)
        W = PRECODERS[name](H)
        return ops.rates(H, W), W

    inputs = gaussian(1, 3, 3), gaussian(1, 2, 3, seed=1), gaussian(1, 2, 3, seed=2)
    inputs = [part.clone().requires_grad_() for part in (*inputs, gaussian(1, 3, seed=3).real)]
    assert torch.autograd.gradcheck(rates_and_precoder, inputs, fast_mode=True)


@pytest.mark.parametrize(
    ("link", "degrees"),
    [
        (Link(bits=1), [0, 180, 180, 0]),
        (Link(bits=2), [0, 90, 180, 0]),
        (Link(bits=None), [10, 100, 170, -30]),
        (Link(surface={"name": "ideal", "group": (1, 2)}), [90, 90, 270, 270]),
        (
            Link(surface={"name": "table", "gain_db": (0, -1), "phase_deg": (20, 130)}),
            [20, 130, 130, 20],
        ),
    ],
)
def test_the_nearest_phases_are_states_of_the_surface(link, degrees):
    phase = ops.nearest_phase(torch.tensor([[10.0, 100, 170, -30]]).deg2rad(), link)
    assert phase.rad2deg()[0].tolist() == pytest.approx(degrees, abs=1e-4)
