"""A trained network as a `torch.export` program, which runs without risbeam.

ONNX has neither complex numbers nor the eigendecomposition that the presets and `unfolded` need.
"""

import warnings

import torch
from torch import Tensor, nn
from torch.export import Dim, ExportedProgram

from risbeam.errors import InputError
from risbeam.networks.checkpoint import TrainedModel
from risbeam.networks.closed_form import CLOSED_FORM_IS_BEST
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link

# The batch that is traced. Any other size then checks that the program is not tied to it.
TRACED, CHECKED = 7, 16


class RealInterface(nn.Module):
    """Takes each link's real and imaginary part. Gives phases (L, N), and W (L, M, K) in parts."""

    def __init__(self, model: TrainedModel, example: Channels, link: Link) -> None:
        super().__init__()
        self.network = model.network
        self.example = example
        self.link = link

    def forward(self, *parts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        links = map(torch.complex, parts[::2], parts[1::2])
        channels = self.example.map(lambda _: next(links))
        design = self.network.solve(channels, self.link, 0)
        W = design.precoder.to(torch.complex128) * self.link.power_mw**0.5
        return design.phase, W.real, W.imag


def export_program(
    model: TrainedModel, examples: Channels, link: Link
) -> tuple[ExportedProgram, list[str]]:
    """The program, checked against the model on `examples`, and the names of its inputs."""
    for setting in model.link.layout.values():
        raise InputError(
            f"a model for {setting} cannot be exported, since it takes gradients as it runs: "
            "load it with risbeam.load_model"
        )
    if link.surface.free_amplitudes:
        raise InputError(
            f"a model for surface={link.surface.name} cannot be exported: a program gives only "
            "phases and W, and this surface also needs amplitudes"
        )
    if not (CLOSED_FORM_IS_BEST.takes(link) or model.settings.learns_precoder):
        raise InputError(
            f"model={model.settings.label(model.name)} can be exported for objective=wsr only: for "
            f"objective={link.objective.name} it finds W by iterations that cannot be traced"
        )
    module = RealInterface(model, examples, link).eval().requires_grad_(False)
    rows = torch.arange(TRACED + CHECKED) % len(examples)
    parts = [p[rows].float() for gains in examples.tensors for p in (gains.real, gains.imag)]
    traced, checked = zip(*(part.split([TRACED, CHECKED]) for part in parts), strict=True)
    batch = (tuple({0: Dim.DYNAMIC} for _ in parts),)
    try:
        expected = module(*checked)
        with warnings.catch_warnings(action="ignore"), torch.no_grad():
            program = torch.export.export(
                module, tuple(map(Tensor.clone, traced)), dynamic_shapes=batch
            )
        found = program.module()(*checked)
    except Exception as error:  # Tracing can fail anywhere in PyTorch, or in a user's network.
        raise InputError(
            f"model={model.name} cannot be exported for this problem, as torch.export cannot "
            f"trace it: {(str(error).strip() or repr(error)).splitlines()[0][:200]}"
        ) from error
    if not all(torch.allclose(a, b, atol=1e-5) for a, b in zip(found, expected, strict=True)):
        raise InputError(f"model={model.name} cannot be exported: its program gives other results")
    program.example_inputs = None  # They may be a user's measured channels.
    names = [f"{name}_{part}" for name in examples.named_tensors for part in ("real", "imag")]
    return program, names
