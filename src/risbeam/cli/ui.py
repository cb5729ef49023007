"""The command `ui`."""

import os
import socket
import sys
from typing import NoReturn

from risbeam.config.overrides import use_servers
from risbeam.errors import InputError, require
from risbeam.keys.validation import checked_value
from risbeam.launch.request import Request, session
from risbeam.store.databases import MLFLOW_VARIABLE, experiment_or_default, set_mlflow_defaults
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import (
    experiment_to_open,
    is_at,
    prepare_mlflow_database,
    save_view,
)
from risbeam.store.models import complete_models
from risbeam.store.passwords import redact

HOST = "127.0.0.1"
# A view that is stored already is kept, so new columns need a new name.
VIEW = "risbeam-2"
COLUMNS = [
    *(f"metrics.`{name}`" for name in ("test/wsr", "test/unserved_share", "val/wsr_hard")),
    *(f"params.`{key}`" for key in ("model.c", "model.lambda")),
    "tags.`risbeam.winner`",
]


def serve(request: Request) -> NoReturn:
    with session(request.config_dir) as composer:
        config, store = request.config(composer), request.store(composer)
    port, experiment = (
        checked_value(int, config.ui.port, "ui.port"),
        str(experiment_or_default(config.tracking.experiment)),
    )
    use_servers(request.urls)
    require(1 <= port <= 65535, "ui.port", "1 to 65535", port)
    store.require_existing()
    server = os.environ.pop(MLFLOW_VARIABLE, None)
    if server and not is_at(server, store) and not server.rstrip("/").endswith(f":{port}"):
        print(f"Runs logged to {redact(server)} are shown by that server, not here.")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(f"ui.port {port}: {error.strerror}; choose another") from None
    url = prepare_mlflow_database(store)
    set_mlflow_defaults()
    # Its background job runners serve features that risbeam does not use, at a process each.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    complete_models(store)
    page = f"http://{HOST}:{port}{_runs_table(store, experiment)}"
    print(f"MLflow UI for {store.root} (Ctrl-C stops it):\n{page}", flush=True)
    options = {
        "--backend-store-uri": url,
        "--default-artifact-root": store.artifact_root.as_uri(),
        "--host": HOST,
        "--port": str(port),
        "--workers": "1",
        "--uvicorn-opts": "--log-level warning",
    }
    overrides = [override for option in options.items() for override in option]
    os.execv(
        sys.executable,
        [sys.executable, "-m", "mlflow", "server", "--no-serve-artifacts", *overrides],
    )


def _runs_table(store: Store, experiment: str) -> str:
    """MLflow's front page is for language models, and its table shows no metric unless asked."""
    number = experiment_to_open(store, experiment) or 0
    save_view(store, number, VIEW, {"selectedColumns": COLUMNS})
    return f"/#/experiments/{number}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
