"""What MLflow costs a training: its model, and a server that is down or never answers."""

import importlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import print_table
from risbeam.store.folder import CHECKPOINT
from risbeam.store.models import write_model

TIME_OUT = 20
WORDS = ("system.elements=8", "budget=smoke", "budget.max_epochs=200", "budget.patience=200")
# About the size of the paper's network at N = 100.
MODEL_BYTES = 55_000_000


def model_seconds(store: Path, run: str) -> float:
    folder = store / "artifacts" / run / "artifacts"
    folder.mkdir(parents=True)
    (folder / CHECKPOINT).write_bytes(os.urandom(MODEL_BYTES))
    os.sync()
    start = time.perf_counter()
    write_model(folder)
    return time.perf_counter() - start


def seconds_after(fault: signal.Signals, folder: Path) -> float:
    """From the server's fault, after the first epoch, to the end of the command."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    folder.mkdir()
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    serve = [sys.executable, "-m", "mlflow", "server", "--port", str(port), "--workers", "1"]
    server = subprocess.Popen(serve, start_new_session=True, **quiet)
    try:
        while socket.socket().connect_ex(("127.0.0.1", port)):
            time.sleep(0.2)
        url = f"tracking.mlflow_url=http://127.0.0.1:{port}"
        training = subprocess.Popen(
            [sys.executable, "-m", "risbeam", "train", *WORDS, url], **quiet
        )
        while not any(folder.glob("mlruns/unfinished/*/resume.pt")):
            if training.poll() is not None:
                raise RuntimeError("the training ended before its first epoch")
            time.sleep(0.02)
        os.killpg(server.pid, fault)
        start = time.perf_counter()
        training.wait()
        return time.perf_counter() - start
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def main() -> None:
    os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"] = str(TIME_OUT)
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        down = seconds_after(signal.SIGKILL, folder / "down")
        silent = seconds_after(signal.SIGSTOP, folder / "silent")
        importlib.import_module("mlflow")  # A training has it loaded by then.
        row = [f"{model_seconds(folder, run):.3f}" for run in ("first", "later")]
        row += [f"{down:.1f}", f"{silent:.1f}"]
    header = ["a first model (s)", "a later one (s)", "server down (s)", "silent (s)"]
    header += ["more, in time-outs"]
    print_table(header, [[*row, f"{(silent - down) / TIME_OUT:.2f}"]])


if __name__ == "__main__":
    main()
