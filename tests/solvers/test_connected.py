"""`surface=connected`, against closed forms and plain NumPy."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import risbeam
from risbeam.errors import InputError, RisbeamError
from risbeam.physics.scattering import control_of_scattering, scattering_at
from risbeam.physics.scoring import score

LEVELS = {"power_dbm": 0, "noise_dbm": 0}


def rayleigh(N, M, K, *batch):
    generator, shapes = np.random.default_rng(N), {"G": (N, M), "Hr": (K, N), "Hd": (K, M)}
    return {k: generator.normal(size=(*batch, *s, 2)) @ [0.5, 0.5j] for k, s in shapes.items()}


def connected(block):
    return {"name": "connected", "block": block}


def solve(gains, block, method=None, **keys):
    return risbeam.solve(gains, method, surface=connected(block), **LEVELS | keys)


def symmetric_unitary(count, block, seed=0):
    U = unitary_group.rvs(block + 1, count, seed).reshape(count, block + 1, block + 1)
    U = np.linalg.qr(U[:, :block, :block])[0]
    return U @ U.swapaxes(-1, -2)


def rates_of(gains, scattering, W):
    """(L, K) for users of one antenna, as means over any subcarriers."""
    rates = []
    for G, Hr, Hd, blocks, beams in zip(*gains.values(), scattering, W, strict=True):
        power = abs((Hd + Hr @ block_diag(*blocks) @ G) @ beams) ** 2
        own = np.einsum("...kk->...k", power)
        rates.append(
            np.log2(1 + own / (1 + power.sum(-1) - own)).reshape(-1, own.shape[-1]).mean(0)
        )
    return np.array(rates)


def scored(gains, design, **keys):
    channels = risbeam.Channels(*map(torch.from_numpy, gains.values()))
    return score(design, channels, risbeam.Link(None, 0, 0, **keys))


def test_blocks_of_one_are_the_diagonal_surface():
    gains, phase = rayleigh(5, 3, 2, 4), torch.linspace(0, 6, 20, dtype=torch.double).view(4, 5)
    W = torch.full((4, 3, 2), 0.4, dtype=torch.cdouble)
    design = risbeam.Design.connected(torch.exp(1j * phase)[..., None, None], W)
    today = scored(gains, risbeam.Design(phase, W)).rates
    np.testing.assert_allclose(scored(gains, design, surface=connected(1)).rates, today, 1e-12)


@pytest.mark.parametrize(("block", "batch"), [(2, (2,)), (12, (2,)), (6, (2, 3))])
def test_the_rates_are_those_of_the_scattering_matrices(block, batch):
    gains = rayleigh(12, 3, 2, *batch)
    found = solve(gains, block, "random")
    assert found.scattering.shape == (2, 12 // block, block, block) and found.phase is None
    np.testing.assert_allclose(found.rates, rates_of(gains, found.scattering, found.W), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("block", [1, 2, 8, 24])
def test_one_antenna_at_each_end_meets_the_closed_form(block):
    gains = rayleigh(24, 1, 1, 5)
    G, Hr = (np.linalg.norm(gains[k].reshape(5, -1, block), axis=-1) for k in ("G", "Hr"))
    best = abs(gains["Hd"].ravel()) + (G * Hr).sum(1)
    np.testing.assert_allclose(2 ** solve(gains, block).wsr - 1, best**2, rtol=1e-3)


@pytest.mark.slow
def test_one_block_gives_a_user_with_several_antennas_the_capacity():
    """Without a direct link, the best surface pairs the singular values of G and Hr."""
    gains = rayleigh(16, 2, 2, 3)
    del gains["Hd"]
    modes = np.prod([np.linalg.svd(each, compute_uv=False) for each in gains.values()], 0) ** 2
    level = (1 + (1 / modes).sum(1, keepdims=True)) / 2
    found = solve(gains, 16, user_antennas=2)
    np.testing.assert_allclose(found.wsr, np.log2(level * modes).sum(1), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batch", "keys"),
    [
        ((2,), {"objective": "max_min"}),
        ((2,), {"eta": 0.05}),
        ((2,), {"objective": "secrecy", "observers": 1}),
        ((2, 2), {}),
    ],
)
def test_one_block_beats_a_diagonal_surface(batch, keys):
    gains = rayleigh(12, 2, 2 + keys.get("observers", 0), *batch)
    one, diagonal = (solve(gains, block, "gradient", steps=60, **keys) for block in (12, 1))
    assert (one.rates.min(1) > diagonal.rates.min(1)).all()


@given(st.integers(1, 6), st.integers(0, 99), st.sampled_from([1, -1, 1j, None]))
def test_the_controls_of_a_matrix_give_it_back(block, seed, mirror):
    matrices = symmetric_unitary(2, block, seed) if mirror is None else mirror * np.eye(block)[None]
    matrices = torch.from_numpy(matrices).to(torch.cfloat)
    back = scattering_at(control_of_scattering(matrices), block)
    np.testing.assert_allclose(back, matrices, atol=1e-6)


@pytest.mark.parametrize(
    ("wrong", "rule"), [([[0, 1], [-1, 0]], "symmetric"), ([[0.9, 0], [0, 1]], "unitary")]
)
def test_a_matrix_that_no_network_has_is_refused(wrong, rule):
    scattering = symmetric_unitary(6, 2).reshape(2, 3, 2, 2)
    scattering[1, 2] = wrong
    design = risbeam.Design.connected(scattering, torch.zeros(2, 1, 1, dtype=torch.cdouble))
    with pytest.raises(RisbeamError, match=f"sample 1, block 2 .* not {rule}"):
        scored(rayleigh(6, 1, 1, 2), design, surface=connected(2))


@pytest.mark.parametrize(
    ("N", "block", "keys", "message"),
    [
        (6, 4, {}, "surface.block .* divisor"),
        (6, 0, {}, "surface.block"),
        (2048, 2048, {}, "surface.block.* limit"),
        (6, 2, {"bits": 2}, "system.bits"),
        (6, 2, {"method": "bcd"}, "method=bcd .* surface=connected"),
        (6, 2, {"design_for": "ideal"}, "surface=connected"),
        (6, 2, {"csi": "pilots"}, "csi=pilots"),
    ],
)
def test_what_does_not_combine_is_refused(N, block, keys, message):
    with pytest.raises(InputError, match=message):
        solve(rayleigh(N, 1, 1, 1), block, **keys)


def test_a_cascade_is_refused():
    with pytest.raises(InputError, match="surface=connected needs G and Hr"):
        solve({"cascade": np.ones((3, 4, 2, 5), complex)}, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("evaluate system.bits=2", "system.bits"),
        ("evaluate surface.group=[1,2]", "surface.group"),
        ("train model=dqnn_plus", "surface=connected"),
        ("train", "surface=connected"),
        ("estimate measurements=log.npz out=fit.npz", "surface=connected"),
    ],
)
def test_commands_refuse_it_by_name(risbeam, tmp_path, words, message):
    np.savez("log.npz", phase=np.zeros((9, 4)), received=np.ones(9, complex))
    sizes = ["system.elements=4", "store=runs"] * ("estimate" not in words)
    finished = risbeam(*words.split(), "surface=connected", *sizes)
    assert finished.code == 2 and message in finished.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_it_is_scored_on_fresh_draws(result_of):
    words = "evaluate", "csi=statistical", "csi.draws=4", "system.elements=8", "surface=connected"
    designed, random = (
        result_of(*words, "data.test_samples=2", *method)["metrics"]["test/wsr"]
        for method in (["method=gradient", "method.steps=40"], ["method=random"])
    )
    assert designed > 2 * random
