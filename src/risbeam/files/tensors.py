"""Saving PyTorch files safely."""

import io
from pathlib import Path
from typing import Any

import torch

from risbeam.files.atomic import atomic_path


def save_tensors(path: Path, contents: dict[str, Any]) -> None:
    # Through memory, because torch.save turns a full disk into an error that names no cause.
    buffer = io.BytesIO()
    torch.save(contents, buffer)
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())
