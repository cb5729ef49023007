"""Running the command line as users do, and measuring that process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Measured(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


@contextmanager
def checked_out(revision: str) -> Iterator[Path]:
    """The folder `src` of that revision."""
    git = [
        "git",
        "-C",
        str(Path(__file__).parents[1]),
        "archive",
        revision,
        "src",
        "conf",
        "sweeps",
    ]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(git), check=True)
        yield Path(folder, "src")


def run_risbeam(*words: str, source: Path | None = None) -> Measured:
    """`source` is that of another revision."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    start = time.perf_counter()
    command = [sys.executable, "-m", "risbeam", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"risbeam {' '.join(words)} failed")
    # Linux counts in KiB, macOS in bytes.
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(time.perf_counter() - start, peak, output)
