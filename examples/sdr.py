"""Semidefinite relaxation (SDR) as a plugin. It needs CVXPY: pip install 'risbeam[cvxpy]'.

    risbeam evaluate plugins=[examples/sdr.py] method=sdr system.elements=20 data.test_samples=20

It chooses the phases that give the users the largest weighted channel gain, and leaves W to
risbeam. For one user this is the method of Q. Wu and R. Zhang, IEEE Trans. Wireless Commun.
18(11), 2019.
"""

import cvxpy as cp
import torch
from torch import Tensor

import risbeam
from risbeam import ops


def gain_matrix(channels: risbeam.Channels, weights: Tensor) -> Tensor:
    """R (L, N + 1, N + 1), such that the gain is v^H R v for v = [reflections, 1]."""
    paths = ops.cascade(channels)
    direct = torch.zeros_like(paths[:, 0]) if channels.Hd is None else channels.Hd
    rows = (torch.cat([paths, direct[:, None]], 1) * weights.sqrt()[:, None]).flatten(2)
    return rows.conj() @ rows.mT


def relax(R: Tensor) -> Tensor:
    """The best V, which stands for v v^H, without the demand that its rank be one."""
    V = cp.Variable(R.shape, hermitian=True)
    gain = cp.real(cp.trace((R / R.abs().max().clamp_min(1e-300)).numpy() @ V))
    cp.Problem(cp.Maximize(gain), [V >> 0, cp.diag(V) == 1]).solve(cp.SCS)
    return torch.from_numpy(V.value)


class Sdr:
    """Solve the relaxation, draw `candidates` vectors from CN(0, V), and keep the best."""

    surfaces = ("ideal",)

    def __init__(self, candidates: int = 100) -> None:
        self.candidates = candidates

    def solve(self, channels: risbeam.Channels, link: risbeam.Link, seed: int) -> risbeam.Design:
        channels = link.normalise(channels.to(torch.complex128))
        generator, best = torch.Generator().manual_seed(seed), []
        for R in gain_matrix(channels, link.user_weights(channels.users)):
            variances, modes = torch.linalg.eigh(relax(R))
            noise = torch.randn(self.candidates, len(R), generator=generator, dtype=R.dtype)
            drawn = (noise * variances.clamp_min(0).sqrt()) @ modes.mT
            phase = ops.nearest_phase((drawn[:, :-1] / drawn[:, -1:]).angle(), link)
            v = torch.exp(1j * torch.nn.functional.pad(phase, (0, 1)))
            best.append(phase[((v.conj() @ R) * v).sum(1).real.argmax()])
        return risbeam.Design(torch.stack(best))


risbeam.register_solver("sdr", Sdr)
