"""The command `ui`."""

import itertools
import json
import os
import runpy
import signal
import socket
import sys
from typing import NoReturn

from risbeam.config.overrides import use_servers
from risbeam.errors import InputError, require
from risbeam.keys.validation import checked_value
from risbeam.launch.request import Request, session
from risbeam.store.databases import EXPERIMENT_ID, MLFLOW_VARIABLE, Servers
from risbeam.store.mlflow_database import is_elsewhere
from risbeam.store.passwords import redact
from risbeam.store.tracking import Tracker

HOST = "127.0.0.1"
# A view that is stored already is kept, so new columns need a new name.
VIEW = "risbeam-3"
COLUMNS = [
    *(f"metrics.`{name}`" for name in ("test/wsr", "test/unserved_share", "val_kept/wsr_hard")),
    *(f"params.`{key}`" for key in ("model.c", "model.lambda")),
    "tags.`risbeam.winner`",
]
WIDTHS = {"attributes.`Run Name`": 320}


def serve(request: Request) -> NoReturn:
    with session(request.config_dir) as composer:
        config, store = request.config(composer), request.store(composer)
    port = checked_value(int, config.ui.port, "ui.port")
    experiment = checked_value(str | None, config.tracking.experiment, "tracking.experiment")
    use_servers(request.urls)
    require(1 <= port <= 65535, "ui.port", "1 to 65535", port)
    store.require_existing()
    server = os.environ.pop(MLFLOW_VARIABLE, None)
    if server and is_elsewhere(server, store) and not server.rstrip("/").endswith(f":{port}"):
        print(f"Runs logged to {redact(server)} are shown by that server, not here.")
        os.environ.pop(EXPERIMENT_ID, None)
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(f"ui.port {port}: {error.strerror}; choose another") from None
    tracker = Tracker(store, Servers.of(store, experiment, None, None))
    # Its background job runners serve features that risbeam does not use, at a process each.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    page = f"http://{HOST}:{port}{_runs_table(tracker)}"
    print(f"MLflow UI for {store.root} (Ctrl-C stops it):\n{page}", flush=True)
    options = {
        "--backend-store-uri": tracker.url,
        "--default-artifact-root": store.artifact_root.as_uri(),
        "--host": HOST,
        "--port": str(port),
        "--workers": "1",
        "--uvicorn-opts": "--log-level warning",
    }
    sys.argv = ["mlflow", "server", "--no-serve-artifacts", *itertools.chain(*options.items())]
    # From here on this process is MLflow's command, which saves importing it again.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    runpy.run_module("mlflow", run_name="__main__")
    sys.exit()


def _runs_table(tracker: Tracker) -> str:
    """MLflow's front page is for language models, and its table shows no metric unless asked.

    It opens the experiment that was named, or else the one with the newest run.
    """
    client, tag = tracker.client, f"mlflow.sharedViewState.{VIEW}"
    experiments = {each.experiment_id: each for each in client.search_experiments()}
    named = [
        number for number, each in experiments.items() if each.name == tracker.servers.experiment
    ]
    newest = client.search_runs(named, max_results=1) or client.search_runs(
        [*experiments], max_results=1
    )
    number = newest[0].info.experiment_id if newest else "0"
    if tag not in experiments[number].tags:  # The user may have changed it.
        view = {"selectedColumns": COLUMNS, "columnOrder": [*WIDTHS], "columnWidths": WIDTHS}
        client.set_experiment_tag(number, tag, json.dumps(view))
    return f"/#/experiments/{number}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
