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

# A process inherits its parent's peak memory, so a small one stands between.
RELAY = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss)
sys.exit(status != 0)
"""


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
    command = [sys.executable, "-S", "-c", RELAY, sys.executable, "-m", "risbeam", *words]
    printed = subprocess.check_output(command, text=True, env=environment)
    output, _, peak = printed.rstrip().rpartition("\n")
    # Linux counts in KiB, macOS in bytes.
    unit = 1 if sys.platform == "darwin" else 1024
    return Measured(time.perf_counter() - start, int(peak) * unit, output)
