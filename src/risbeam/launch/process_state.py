"""Running inside someone else's program, and leaving its process as it was found."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from risbeam.launch import interrupts
from risbeam.launch.messages import log, start_logging
from risbeam.physics.seeds import global_random_state
from risbeam.store.databases import MLFLOW_DEFAULTS, MLFLOW_VARIABLE, OPTUNA_VARIABLE

VARIABLES = (MLFLOW_VARIABLE, OPTUNA_VARIABLE, "SUBMITIT_LOG_LEVEL", *MLFLOW_DEFAULTS)
# Each with the level that it gives itself on import.
LOGGERS = {
    **dict.fromkeys(("mlflow", "optuna", "pytorch_lightning", "lightning_fabric"), logging.INFO),
    **dict.fromkeys(("hydra", "hydra_plugins", "risbeam"), logging.NOTSET),
}
# Training seeds the process's own generators, so two launches cannot share them.
_one_at_a_time = threading.RLock()


@contextmanager
def preserved_process_state() -> Iterator[None]:
    """Put back afterwards what a launch changes in the calling program, such as a notebook."""
    with (
        _one_at_a_time,
        own_environment(),
        _own_logging(),
        _own_torch(),
        global_random_state(),
        warnings.catch_warnings(),
        interrupts.as_keyboard_interrupt(),
    ):
        yield


@contextmanager
def own_environment() -> Iterator[None]:
    """Put back afterwards the environment variables that risbeam sets."""
    found = {name: os.environ.get(name) for name in VARIABLES}
    try:
        yield
    finally:
        for name, value in found.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


@contextmanager
def _own_logging() -> Iterator[None]:
    levels = {name: logging.getLogger(name).level for name in LOGGERS}
    handlers, propagates = list(log.handlers), log.propagate
    unloaded = [name for name in LOGGERS if name not in sys.modules]
    start_logging()
    try:
        yield
    finally:
        log.handlers, log.propagate = handlers, propagates
        for name, level in levels.items():
            loaded_here = name in unloaded and name in sys.modules
            logging.getLogger(name).setLevel(level or LOGGERS[name] * loaded_here)


@contextmanager
def _own_torch() -> Iterator[None]:
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.inference_mode(False):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
