"""`surface=varactor`: the amplitude dips with the phase (Abeywickrama et al., arXiv:1907.06002)."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, NonNegativeFloat
from torch import Tensor

from risbeam.keys.placement import Config
from risbeam.physics.response import Response
from risbeam.physics.surfaces import Surface


@dataclass(frozen=True)
class Varactor(Surface):
    """The amplitude is (1 - a) ((sin(phase - shift) + 1) / 2)^k + a, with `shift` in radians."""

    a: Annotated[float, Field(ge=0, le=1)] = 0.2
    k: NonNegativeFloat = 1.6
    shift: float = 0.43 * math.pi

    def amplitude(self, phase: Tensor) -> Tensor:
        # The floor keeps the gradient finite at the bottom of the dip when k < 1.
        height = (((phase - self.shift).sin() + 1) / 2).clamp_min(1e-30)
        return (1 - self.a) * height**self.k + self.a

    @functools.lru_cache(maxsize=64)  # noqa: B019  Solvers keep their lanes for each response.
    def response(self, levels: int | None) -> Response:
        return Response(levels, self.amplitude)

    def own_identity(self) -> Config:
        changed = {k: v for k, v in self.options.items() if v != getattr(Varactor, k)}
        return {"name": self.name} | changed
