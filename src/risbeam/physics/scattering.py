"""Scattering matrices of lossless, reciprocal networks, which are symmetric and unitary.

Each is U U^T for a unitary U. Its controls are the real and imaginary parts of any matrix whose QR
decomposition gives U. They lie about pi, so that random phases as controls give a random matrix.
"""

import cmath
import math

import torch
from torch import Tensor

# Room for single-precision rounding, which is then removed.
TOLERANCE = 1e-4
# Any angle that no design is likely to have.
_TURN = cmath.exp(1j)


def scattering_at(control: Tensor, block: int) -> Tensor:
    """(..., B, block, block) at the controls (..., 2 B block^2); differentiable."""
    parts = (control - math.pi).unflatten(-1, (-1, block, block, 2))
    U = torch.linalg.qr(torch.complex(parts[..., 0], parts[..., 1])).Q
    return U @ U.mT


def control_of_scattering(scattering: Tensor) -> Tensor:
    """The inverse of `scattering_at`.

    For |z| = 1, U U^T / z + z I is U times a real matrix, so QR gives U times a real rotation.
    """
    scattering = without_rounding(scattering)
    matrix = scattering / _TURN + _TURN * torch.eye(scattering.shape[-1], dtype=torch.cdouble)
    return torch.view_as_real(matrix).flatten(-4) + math.pi


def without_rounding(scattering: Tensor) -> Tensor:
    """Symmetric and unitary in double precision, by Newton's steps from within `TOLERANCE`."""
    scattering = scattering.detach().to("cpu", torch.cdouble)
    scattering = (scattering + scattering.mT) / 2
    while (excess := _excess(scattering)).abs().max() > 1e-12:
        scattering = scattering - scattering @ excess / 2
    return scattering


def scattering_fault(scattering: Tensor) -> str | None:
    """The first block of (L, B, block, block) that no such network has, and why not."""
    for sample, blocks in enumerate(scattering.detach().cpu()):
        blocks = blocks.to(torch.cdouble)
        for rule, error in (("symmetric", blocks - blocks.mT), ("unitary", _excess(blocks))):
            largest = error.abs().amax((-2, -1))
            for block in (~(largest <= TOLERANCE)).nonzero()[:1, 0].tolist():
                return (
                    f"in sample {sample}, block {block} (counting from 0), scattering is not "
                    f"{rule}: it is off by {float(largest[block]):.2g}, more than {TOLERANCE:g}"
                )
    return None


def _excess(matrix: Tensor) -> Tensor:
    return matrix.mH @ matrix - torch.eye(matrix.shape[-1], dtype=matrix.dtype)
