"""Saving PyTorch files safely."""

import io
from pathlib import Path
from typing import Any

import torch

from risbeam.files.atomic import write_bytes


def save_tensors(path: Path, contents: dict[str, Any]) -> None:
    # Through memory, because torch.save turns a full disk into an error that names no cause.
    buffer = io.BytesIO()
    torch.save(contents, buffer)
    write_bytes(path, buffer.getbuffer())
