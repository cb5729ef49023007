"""The file that a training goes on from: a Lightning checkpoint of tensors and plain values."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from risbeam.errors import PluginError
from risbeam.files.writing import save_tensors

PROGRESS = "risbeam"


class ResumeFile(TorchCheckpointIO):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._optimizer_checked = False

    def load_checkpoint(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        saved: dict[str, Any] = torch.load(self.path, map_location="cpu", weights_only=True)
        return saved

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *args: Any, **_: Any) -> None:
        if Path(path) == self.path:
            for name, state in checkpoint["callbacks"].items():
                _require_loadable(state, f"callback {name}")
            for state in checkpoint["lr_schedulers"]:
                _require_loadable(state, "the scheduler")
            if not self._optimizer_checked:
                _require_loadable(checkpoint["optimizer_states"], "the optimizer")
                self._optimizer_checked = True
        save_tensors(Path(path), checkpoint)


def _require_loadable(state: object, subject: str) -> None:
    """Better to learn it in the first epoch than after a night's work."""
    buffer = io.BytesIO()
    try:
        torch.save(state, buffer)
        buffer.seek(0)
        torch.load(buffer, weights_only=True)
    except (pickle.PickleError, AttributeError, TypeError) as error:
        raise PluginError(
            f"{subject} could not resume: its state_dict may hold only tensors and plain Python "
            "values, so no NumPy arrays or other objects"
        ) from error
