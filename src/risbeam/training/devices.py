"""The device that a training runs on."""

import multiprocessing
import re

import torch

from risbeam.errors import InputError


def choose_device(asked: str) -> torch.device:
    """Unless `asked` names one GPU, the workers of a pool take the GPUs in turn."""
    # Never Apple's GPUs, which lack the double precision that hard phases use.
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if asked == "cpu" or (asked == "auto" and not gpus):
        return torch.device("cpu")
    # A pool numbers its processes in a row.
    worker = int(re.sub(r"\D", "", multiprocessing.current_process().name) or 0)
    index = int(asked.partition(":")[2] or worker % max(gpus, 1))
    if index >= gpus:
        raise InputError(f"device is {asked}, but PyTorch sees {gpus} CUDA GPUs here")
    return torch.device("cuda", index)
