"""A Gumbel quantizer whose noise fades out. quantizer_paper.yaml tunes and tests it."""

import torch
from torch import Tensor

import risbeam


class FadingNoise(torch.nn.Module):
    """Early in the training it tries other states. At the end it takes the nearest one."""

    def __init__(self, states: Tensor, c: float, noise: float = 1.0) -> None:
        super().__init__()
        self.register_buffer("states", states)
        self.c, self.noise = c, noise

    def scores(self, angle: Tensor) -> Tensor:
        """(L, N, B): how near each state is in phase."""
        return self.c * (angle[..., None] - self.states.angle()).cos()

    def forward(self, angle: Tensor, progress: float) -> Tensor:
        scores = self.scores(angle)
        if not self.training:
            return self.states[scores.argmax(-1)]
        gumbel = -(-torch.rand_like(scores).clamp_min(1e-20).log()).log()
        shares = (scores + self.noise * (1 - progress) * gumbel).softmax(-1)
        return (shares * self.states).sum(-1)

    def f_cons(self, angle: Tensor) -> Tensor:
        return 1 - self.scores(angle).softmax(-1).square().sum(-1)


risbeam.register_quantizer("fading_noise", FadingNoise)
