"""Importing the user's own solvers and backbones, as named by `plugins`."""

import functools
import hashlib
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from risbeam.errors import InputError


def load_plugins(names: Sequence[str]) -> str:
    """Import each file or module, and return a digest of their code."""
    return hashlib.sha256(b"".join(_load(name) for name in sorted(names))).hexdigest()[:20]


@functools.cache
def _load(name: str) -> bytes:
    try:
        if name.endswith(".py"):
            spec = importlib.util.spec_from_file_location(f"risbeam_plugin_{Path(name).stem}", name)
            assert spec is not None and spec.loader is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(name)
        return Path(module.__file__ or "").read_bytes()
    except Exception as error:
        raise InputError(f"plugins: cannot load {name}: {type(error).__name__}: {error}") from error
