import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from risbeam.networks.quantizer import SOFT_STEPS, Circular, Quantizer
from risbeam.physics.response import Response


@pytest.mark.parametrize(
    ("x", "soft", "level", "f_cons"),
    [
        (-2, 0.2194, 0, 1.1422),
        (-0.5, 1.6453, 1, 1.6575),
        (0.3, 2.7871, 2, 1.6823),
        (5, 4.7118, 3, 0.9899),
    ],
)
def test_worked_values(x, soft, level, f_cons):
    quantizer, x = Quantizer(2, 1.0), torch.tensor([float(x)])
    assert quantizer.soft(x).item() == pytest.approx(soft, abs=1e-4)
    assert quantizer.hard(x).item() == level * math.pi / 2
    assert quantizer.f_cons(x).item() == pytest.approx(f_cons, abs=1e-4)


def test_gradient_and_penalty_follow_the_appendix():
    c, a, thresholds = 2.5, math.pi / 8, range(-3, 4)
    quantizer = Quantizer(3, c).double()
    x = torch.tensor([-2.2, 0.1, 1.7], dtype=torch.float64, requires_grad=True)
    quantizer.soft(x).sum().backward()

    def bump(u):
        return 4 * a * c / (math.exp(u) + math.exp(-u)) ** 2

    slopes = [[bump(c * (at - rho)) for rho in thresholds] for at in x.tolist()]
    assert x.grad.tolist() == pytest.approx([sum(row) for row in slopes])
    assert quantizer.rho.grad.tolist() == pytest.approx(
        [-sum(s) for s in zip(*slopes, strict=True)]
    )
    penalties = [sum(bump(math.tanh(c * (at - rho))) for rho in thresholds) for at in x.tolist()]
    assert quantizer.f_cons(x).tolist() == pytest.approx(penalties)


@pytest.mark.parametrize("name", SOFT_STEPS)
def test_each_step_has_its_own_slope(name):
    u = torch.linspace(-3, 3, 13, requires_grad=True)
    SOFT_STEPS[name].value(u).sum().backward()
    assert torch.allclose(u.grad, SOFT_STEPS[name].slope(u), atol=1e-6)


@given(st.integers(1, 4), st.sampled_from(list(SOFT_STEPS)), st.integers(0, 999))
def test_steep_soft_meets_hard_even_with_crossed_thresholds(bits, name, seed):
    generator = torch.Generator().manual_seed(seed)
    quantizer = Quantizer(bits, 1e9, name)
    quantizer.rho.data = torch.randn(2**bits - 1, generator=generator)
    x = 2 * torch.randn(50, generator=generator)
    counted = [sum(rho <= at for rho in quantizer.rho.tolist()) for at in x.tolist()]
    assert quantizer.hard(x).tolist() == [level * (2 * math.pi / 2**bits) for level in counted]
    assert torch.allclose(quantizer.soft(x), quantizer.hard(x).float(), atol=1e-3)


def test_the_circular_quantizer_at_one_bit_is_a_tanh():
    x, quantizer = torch.linspace(-7, 7, 41), Circular(Response(2).states(), 3.0)
    soft = (3 * x.cos()).tanh()
    assert torch.allclose(quantizer(x, 0.0), soft + 0j, atol=1e-6)
    assert torch.allclose(quantizer.f_cons(x), (1 - soft**2) / 2, atol=1e-6)


@pytest.mark.parametrize("levels", [2, 4, 16])
def test_a_steep_circular_quantizer_gives_the_nearest_state(levels):
    x, quantizer = torch.linspace(-7, 7, 40), Circular(Response(levels).states(), 1e5)
    nearest = (1j * (x * levels / math.tau).round() * math.tau / levels).exp()
    assert torch.allclose(quantizer(x, 0.0), nearest, atol=1e-4)
    assert torch.allclose(quantizer.eval()(x, 1.0).cfloat(), nearest, atol=1e-5)
