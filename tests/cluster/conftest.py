"""A real PostgreSQL and a real MLflow server, both on loopback and both started here."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.servers import Server, free_port

PASSWORD = "n0t-f0r-l0gs"


@pytest.fixture(scope="session")
def postgres_url():
    initdb = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    assert initdb, "these tests need PostgreSQL's programs; install the postgresql package"
    # PostgreSQL refuses to run as root, and pytest's folders are closed to other users.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [Path(initdb).resolve().with_name(program), "-D", "data", *words]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        run(
            "initdb", "--username=risbeam", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"
        )
        port = free_port()
        run("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "--wait", "start")
        yield f"postgresql://risbeam:{PASSWORD}@127.0.0.1:{port}/postgres"
        run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def mlflow_server(tmp_path_factory, empty_mlflow_database):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    shutil.copy(empty_mlflow_database, folder)
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += ["--workers", "1", "--backend-store-uri", f"sqlite:///{folder}/mlflow.db"]
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with Server(command, port, folder) as server:
        yield server
