"""The code and the machine that a run was made with."""

import functools
import hashlib
import json
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

COMMIT_TAG = "mlflow.source.git.commit"
PACKAGES = ("risbeam", "torch", "pytorch-lightning", "hydra-core", "optuna", "mlflow", "numpy")


def provenance_tags() -> dict[str, str]:
    return {
        **_versions(),
        "version.python": platform.python_version(),
        "mlflow.source.name": "risbeam",
        "version.risbeam_commit": _own_commit(),
        "threads": str(_threads()),
    }


def machine() -> str:
    """The processor, a digest of the host's name, and the threads in use."""
    return f"{_processor()}, threads: {_threads()}"


def _threads() -> int:
    import torch  # `ui` and `delete` need not wait for it.

    return torch.get_num_threads()


@functools.cache
def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    host = hashlib.sha256(platform.node().encode()).hexdigest()[:4]
    return f"{named[1] if named else platform.machine()} (host {host})"


@functools.cache
def _versions() -> dict[str, str]:
    return {f"version.{package}": metadata.version(package) for package in PACKAGES}


def commit_of(folder: Path) -> str:
    """Of the repository around `folder`. It ends in -dirty if a tracked file has been edited."""
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        found = subprocess.run(describe, cwd=folder, capture_output=True, text=True)
    except OSError:
        return "unknown"
    return found.stdout.strip() or "unknown"


@functools.cache
def _own_commit() -> str:
    """Of risbeam's own checkout, or of the git URL that pip installed it from."""
    checkout = Path(__file__).parents[3]
    if (checkout / ".git").exists():
        return commit_of(checkout)
    origin = json.loads(metadata.distribution("risbeam").read_text("direct_url.json") or "{}")
    return str(origin.get("vcs_info", {}).get("commit_id", "unknown"))
