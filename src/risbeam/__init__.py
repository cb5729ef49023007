"""Beamforming experiments for reconfigurable intelligent surfaces.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risbeam.api import (
        Channels,
        Design,
        InputError,
        Link,
        load_channels,
        load_model,
        register_backbone,
        register_solver,
        solve,
    )

__all__ = [
    "Channels",
    "Design",
    "InputError",
    "Link",
    "load_channels",
    "load_model",
    "register_backbone",
    "register_solver",
    "solve",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `risbeam --help` does not wait for PyTorch.
    if name in __all__:
        return getattr(import_module("risbeam.api"), name)
    raise AttributeError(f"module 'risbeam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
