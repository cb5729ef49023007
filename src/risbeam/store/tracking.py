"""MLflow runs that can be reopened. Every call here is safe to repeat after a crash."""

import logging
import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from risbeam.errors import StoreError
from risbeam.files.atomic import atomic_path
from risbeam.store import locks, mlflow_database
from risbeam.store.client import Client, all_pages, in_background
from risbeam.store.databases import Servers, set_mlflow_defaults, sqlite_url, store_errors
from risbeam.store.folder import RUN_ID, Store
from risbeam.store.mlflow_database import KEY_TAG
from risbeam.store.models import REUSED_TAG
from risbeam.store.passwords import redact
from risbeam.store.provenance import COMMIT_TAG, provenance_tags
from risbeam.store.records import Metrics, RunBackup

log = logging.getLogger(__name__)

PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"
SWEEP_TAG, ERROR_TAG = "risbeam.sweep", "risbeam.error"
# These keep what the launch that began the run gave them.
FIRST_TAGS = {SWEEP_TAG, COMMIT_TAG}
# On a run that `repair` has begun to restore.
RESTORING_TAG = "risbeam.restoring"
# The widths of MLflow's columns, which PostgreSQL enforces.
MAX_NAME, MAX_PARAM, MAX_TAG = 250, 6000, 8000

Texts = Mapping[str, str]


class Tracker:
    """`client` gives up on a silent server; `unlimited` is for calls that may rightly take long."""

    def __init__(self, store: Store, servers: Servers) -> None:
        set_mlflow_defaults()
        from mlflow import MlflowClient

        self.store, self.servers = store, servers
        url = servers.mlflow_url
        self.remote = mlflow_database.is_elsewhere(url, store)
        self.url = url if url and self.remote else mlflow_database.prepare_mlflow_database(store)
        with store_errors("MLflow", self.url):
            client = self._mlflow = MlflowClient(self.url)
        self.client = Client(client, self.url, limited=self.remote)
        self.unlimited = Client(client, self.url)

    def open_run(self, key: str, name: str, params: Texts, tags: Texts) -> "TrackedRun":
        """The run with this key, created if there is none. Hold the key's lock to call it."""
        if not (run := self.find_run(key)):
            tags = {KEY_TAG: f"{self.store.id}/{key}", **provenance_tags(), **tags}
            tags = {tag: _shortened(value, MAX_TAG) for tag, value in tags.items()}
            experiment, name = self.experiment_id, _shortened(name, MAX_NAME)
            with store_errors("MLflow", self.url):
                run = TrackedRun(self, self._mlflow.create_run(experiment, None, tags, name))
            run.add_params(params)
            return run
        run.update_tags({**tags, **{t: run.tags[t] for t in run.tags.keys() & FIRST_TAGS}})
        if not run.finished:
            run.add_params(params)
        return run

    def create_run(self, name: str, params: Texts, tags: Texts) -> "TrackedRun":
        tags = {tag: _shortened(value, MAX_TAG) for tag, value in tags.items()}
        name = _shortened(name, MAX_NAME)
        run = TrackedRun(self, self.unlimited.create_run(self.experiment_id, None, tags, name))
        run.add_params(params)
        return run

    def restore_run(self, backup: RunBackup, steps: Mapping[int, Metrics]) -> None:
        """Into the store's own database, with its id and its times."""
        mlflow_database.insert_run(self.store, self.experiment_id, backup)
        run = TrackedRun(self, self.client.get_run(backup.run_id))
        run.update_tags({RESTORING_TAG: "true"} | backup.tags)
        run.add_params(backup.params)
        run.log(steps)
        self.client.set_terminated(run.id, "FINISHED", backup.end_time)
        self.client.delete_tag(run.id, RESTORING_TAG)

    def find_run(self, key: str) -> "TrackedRun | None":
        label = f"{self.store.id}/{key}"
        known = self.remote or mlflow_database.runs_with_key(self.store, label)
        found = self.search(f"tags.`{KEY_TAG}` = '{label}'") if known else []
        return found[0] if found else None

    def children(self, run_id: str) -> list["TrackedRun"]:
        return self.search(f"tags.`{PARENT_TAG}` = '{run_id}'")

    def runs_of_store(self) -> list["TrackedRun"]:
        """In all experiments. Those that were deleted in the UI are among them."""
        from mlflow.entities import ViewType

        experiments = all_pages(self.client.search_experiments, ViewType.ALL)
        names = {each.experiment_id: each.name for each in experiments}
        runs = all_pages(
            self.unlimited.search_runs, [*names], f"tags.`{KEY_TAG}` != ''", ViewType.ALL
        )
        return [
            TrackedRun(self, run, names[run.info.experiment_id])
            for run in runs
            if self._is_ours(run)
        ]

    def registered_run_ids(self) -> set[str]:
        """Of the runs with a model in the registry that MLflow would use, or beside the runs."""
        from mlflow import MlflowClient

        own = self.store.mlflow_database
        found: set[str] = set()
        # Given None, the client follows MLFLOW_REGISTRY_URI and `set_registry_uri`.
        for url in {None, self.url, sqlite_url(own) if own.exists() else None}:
            shown = url or os.environ.get("MLFLOW_REGISTRY_URI") or self.url
            with store_errors("MLflow's registry", shown):
                for version in all_pages(MlflowClient(self.url, url).search_model_versions):
                    found.update(RUN_ID.findall(f"{version.run_id} {version.source}"))
        return found

    def link(self, text: str, run_id: str) -> str:
        """As Markdown, for a run's description."""
        return f"[{text}](#/experiments/{self.experiment_id}/runs/{run_id})"

    def search(self, condition: str) -> list["TrackedRun"]:
        found = all_pages(self.client.search_runs, [self.experiment_id], condition)
        return [TrackedRun(self, run) for run in found]

    def showing(self, run_id: str) -> list["TrackedRun"]:
        """That run if this experiment has it, and the runs here that stand for it as reused."""
        conditions = f"attributes.run_id = '{run_id}'", f"tags.`{REUSED_TAG}` = '{run_id}'"
        return [run for each in conditions for run in self.search(each)]

    def fetch(self, getter: str, number: str) -> Any:
        """What that method of the client gives for an id, or None if there is no such thing."""
        try:
            return getattr(self.client, getter)(number)
        except StoreError as error:
            code = getattr(error.__context__, "error_code", None)
            if code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            return None

    def download(self, run_id: str, path: Path) -> bool:
        """Fetch the run's artifact of that name, if it has one."""
        if path.name not in [file.path for file in self.client.list_artifacts(run_id)]:
            return False
        with tempfile.TemporaryDirectory() as folder, atomic_path(path) as scratch:
            shutil.copyfile(self.unlimited.download_artifacts(run_id, path.name, folder), scratch)
        return True

    def _is_ours(self, run: Any) -> bool:
        """By its key or its records. Its files prove nothing, as they may be a download."""
        ours = str(run.data.tags[KEY_TAG]).startswith(f"{self.store.id}/")
        return ours or any(self.store.artifacts(run.info.run_id).parent.glob("*.json"))

    @cached_property
    def experiment_id(self) -> str:
        name = self.servers.experiment
        with locks.hold(self.store.lock_path("mlflow")):
            experiment = self.client.get_experiment_by_name(name)
            if experiment is None:
                # Without its kind, the UI opens an experiment on the pages for language models.
                tags = {"mlflow.experimentKind": "custom_model_development"}
                location = None if self.remote else self.store.artifact_root.as_uri()
                return str(self.client.create_experiment(name, location, tags))
            if experiment.lifecycle_stage == "deleted":
                log.warning("experiment %r was deleted in MLflow; restoring it and its runs", name)
                self.client.restore_experiment(experiment.experiment_id)
            return str(experiment.experiment_id)


class TrackedRun:
    """An open MLflow run, to which metrics and files are logged.

    It remembers the run as it was opened, and its own changes, and so need not ask MLflow again.
    `key` is that of the work or the trial that it shows.
    """

    def __init__(self, tracker: Tracker, run: Any, experiment: str | None = None) -> None:
        self.id: str = run.info.run_id
        self.artifacts = tracker.store.artifacts(self.id)
        self.tags: dict[str, str] = dict(run.data.tags)
        self.key = self.tags.get(KEY_TAG, "").partition("/")[2]
        self._tracker, self._client, self._run = tracker, tracker.client, run
        self._experiment = experiment or tracker.servers.experiment
        self._params: dict[str, str] = dict(run.data.params)
        self._status, self._end_time = run.info.status, run.info.end_time
        self._epochs_logged = 0
        self._logging: Future[None] | None = None
        self._warned = False
        if not tracker.remote and run.info.artifact_uri != self.artifacts.as_uri():
            # An experiment that risbeam did not create has its artifacts elsewhere.
            mlflow_database.point_at_artifacts(tracker.store, self.id)

    @property
    def finished(self) -> bool:
        return bool(self._status == "FINISHED")

    def add_params(self, params: Texts) -> None:
        """Those that it has already keep their values."""
        from mlflow.entities import Param

        if new := {k: _shortened(v, MAX_PARAM) for k, v in params.items() if k not in self._params}:
            self._client.log_batch(self.id, params=[Param(*each) for each in new.items()])
            self._params |= new

    def with_params(self, params: Texts, metrics: Collection[str]) -> "TrackedRun":
        """This run with those params alone, and with no metric that is not among `metrics`.

        On a server, which never takes anything back, it may be a successor of this run.
        """
        wanted = {key: _shortened(value, MAX_PARAM) for key, value in params.items()}
        stale = [key for key, value in self._params.items() if wanted.get(key) != value]
        unwanted = [*self._run.data.metrics.keys() - {*metrics}]
        if stale or unwanted:
            if self._tracker.remote:
                return self._successor(params)
            mlflow_database.forget(self._tracker.store, self.id, stale, unwanted)
            self._params = {key: self._params[key] for key in self._params if key not in stale}
        self.add_params(params)
        return self

    def log(self, steps: Mapping[int, Metrics], client: Client | None = None) -> None:
        """In one batch. Points carry the run's start time, so MLflow drops a repeated one."""
        from mlflow.entities import Metric

        points = [
            Metric(name, value, self._run.info.start_time, step)
            for step, metrics in steps.items()
            for name, value in metrics.items()
        ]
        (client or self._client).log_batch(self.id, metrics=points)

    def log_history(self, history: Sequence[Metrics], client: Client | None = None) -> None:
        """The epochs that it has not logged yet."""
        first = self._epochs_logged
        self.log(dict(enumerate(history[first:], first)), client)
        self._epochs_logged = max(self._epochs_logged, len(history))

    def log_progress(self, history: Sequence[Metrics]) -> None:
        """`log_history` that neither fails nor waits for a server; a later call catches up."""
        epochs = list(history)

        def attempt() -> None:
            try:
                self.log_history(epochs, self._tracker.unlimited)
            except StoreError:
                if not self._warned:
                    log.warning("MLflow did not answer; training goes on and will log later")
                self._warned = True

        if not self._tracker.remote:
            attempt()
        elif self._logging is None or self._logging.done():
            self._logging = in_background(attempt)

    def update_test_metrics(self, metrics: Metrics) -> None:
        """Beside those that it has. Of two values at one step, MLflow shows the later one."""
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        tested = self._client.get_metric_history(self.id, "test/wsr")
        step = max((point.step for point in tested), default=0)
        points = [Metric(name, value, now, step) for name, value in metrics.items()]
        self._client.log_batch(self.id, metrics=points)

    def upload_artifacts(self) -> None:
        if self._tracker.remote and self._run.info.artifact_uri != self.artifacts.as_uri():
            self._client.get_run(self.id)  # A silent server fails here, within one time-out.
            self._tracker.unlimited.log_artifacts(self.id, str(self.artifacts))

    def mark_running(self) -> None:
        self._client.update_run(self.id, status="RUNNING")
        self._status = "RUNNING"
        self.update_tags({ERROR_TAG: None})

    def end(self, status: str = "FINISHED") -> None:
        if self._status != status:  # Ending it twice would move its end time.
            self._client.set_terminated(self.id, status, now := int(time.time() * 1000))
            self._status, self._end_time = status, now
        self._back_up()

    def leave_parent(self) -> None:
        if self._run.info.lifecycle_stage == "active":
            self.update_tags({PARENT_TAG: None})

    def delete(self) -> None:
        """Its files go for good. MLflow keeps the rest among its deleted runs."""
        self._tracker.store.delete_run_files(self.id)
        if self._run.info.lifecycle_stage == "active":
            self._client.delete_run(self.id)

    def end_because(self, error: BaseException) -> None:
        """Mark it FAILED or KILLED if that can be done; `error` is the news either way."""
        with suppress(StoreError):
            if isinstance(error, Exception):
                self.update_tags({ERROR_TAG: redact(str(error))[:1000]})
            self.end("FAILED" if isinstance(error, Exception) else "KILLED")

    def retire(self) -> None:
        """Leave this run as it stands; the next attempt at its key gets a new one."""
        self.update_tags({KEY_TAG: f"{self.tags[KEY_TAG]}/retired"})

    def update_tags(self, tags: Mapping[str, str | None]) -> None:
        """None removes a tag."""
        from mlflow.entities import RunTag

        changed = {name: value for name, value in tags.items() if self.tags.get(name) != value}
        new = {name: value for name, value in changed.items() if value is not None}
        if new:
            batch = [RunTag(name, _shortened(value, MAX_TAG)) for name, value in new.items()]
            self._client.log_batch(self.id, tags=batch)
            self.tags |= new
        for name in changed.keys() - new.keys():
            self._client.delete_tag(self.id, name)
            del self.tags[name]
        if changed:
            self._back_up()

    @contextmanager
    def running(self) -> Iterator[None]:
        """The caller must hold the lock of its key, so that nobody else ends it."""
        try:
            if self._status != "RUNNING":
                self.mark_running()
            yield
        except BaseException as error:
            self.end_because(error)
            raise
        self.end()

    def _back_up(self) -> None:
        """For `repair`, should the store's own database be lost."""
        if self.finished and not self._tracker.remote:
            name, times = self._run.info.run_name, (self._run.info.start_time, self._end_time)
            backup = RunBackup(self.id, name, self._experiment, self._params, self.tags, *times)
            self._tracker.store.save_backup(backup)

    def _successor(self, params: Texts) -> "TrackedRun":
        tracker = self._tracker
        successor = tracker.create_run(self._run.info.run_name, params, self.tags)
        for child in tracker.children(self.id):
            child.update_tags({PARENT_TAG: successor.id})
        # Trainings link to this run, and they never change.
        onward = f"Its choice changed; see {tracker.link('the study as it is now', successor.id)}."
        self.update_tags({DESCRIPTION_TAG: onward})
        self.end()
        self._client.delete_run(self.id)
        return successor


def experiment_name(store: Store, servers: Servers, number: str) -> str | None:
    """None if no experiment has that id. A store that has no database gets none by this."""
    if not (
        store.mlflow_database.exists() or mlflow_database.is_elsewhere(servers.mlflow_url, store)
    ):
        return "Default" if number == "0" else None
    experiment = Tracker(store, servers).fetch("get_experiment", number)
    return experiment and str(experiment.name)


def _shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."
