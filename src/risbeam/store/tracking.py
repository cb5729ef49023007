"""MLflow runs that can be reopened. Every call here is safe to repeat after a crash."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from risbeam.errors import StoreError
from risbeam.store import locks
from risbeam.store.databases import Servers, set_mlflow_defaults, store_errors
from risbeam.store.folder import Store
from risbeam.store.mlflow_database import OWN_EXPERIMENT_TAG, prepare_mlflow_database
from risbeam.store.passwords import redact
from risbeam.store.provenance import provenance_tags
from risbeam.store.records import Metrics

KEY_TAG = "risbeam.key"
PARENT_TAG = "mlflow.parentRunId"
ERROR_TAG = "risbeam.error"


class Tracker:
    def __init__(self, store: Store, servers: Servers) -> None:
        set_mlflow_defaults()
        from mlflow import MlflowClient

        self.store = store
        self.remote = servers.mlflow_url is not None
        self.url = servers.mlflow_url or prepare_mlflow_database(store)
        with locks.hold(store.lock_path("mlflow")), self.guard():
            self.client = MlflowClient(self.url)
            self.experiment_id = self._experiment_id(servers.experiment)

    def guard(self) -> AbstractContextManager[None]:
        return store_errors("MLflow", self.url, (Exception,))

    def open_run(
        self, key: str, name: str, params: Mapping[str, str], tags: Mapping[str, str]
    ) -> "TrackedRun":
        """The run with this key, created if there is none. Hold the key's lock to call it."""
        from mlflow.entities import Param, RunTag

        label = f"{self.store.id}/{key}"
        with self.guard():
            found = self.client.search_runs([self.experiment_id], f"tags.`{KEY_TAG}` = '{label}'")
            if found:
                run = found[0]
            else:
                first_tags = {KEY_TAG: label, **provenance_tags(), **tags}
                run = self.client.create_run(self.experiment_id, tags=first_tags, run_name=name)
            self.client.log_batch(
                run.info.run_id,
                params=[Param(k, v) for k, v in params.items() if k not in run.data.params],
                tags=[RunTag(k, v) for k, v in tags.items()],
            )
        return TrackedRun(self, run)

    def _experiment_id(self, name: str) -> str:
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            # Without its kind, the UI opens an experiment on the pages for language models.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            if self.remote:
                return str(self.client.create_experiment(name, tags=tags))
            tags[OWN_EXPERIMENT_TAG] = "true"
            return str(self.client.create_experiment(name, self.store.artifact_root.as_uri(), tags))
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)


class TrackedRun:
    def __init__(self, tracker: Tracker, run: Any) -> None:
        self.id: str = run.info.run_id
        self.artifacts = tracker.store.artifacts(self.id)
        self._tracker = tracker
        self._client = tracker.client
        self._started_ms: int = run.info.start_time
        self._failed_before = ERROR_TAG in run.data.tags

    def log(self, steps: Mapping[int, Metrics]) -> None:
        """Log in one batch. Points carry the run's start time, so MLflow drops a repeated one."""
        from mlflow.entities import Metric

        points = [
            Metric(name, value, self._started_ms, step)
            for step, metrics in steps.items()
            for name, value in metrics.items()
        ]
        with self._tracker.guard():
            self._client.log_batch(self.id, metrics=points)

    def log_history(self, history: Sequence[Metrics], first_epoch: int = 0) -> None:
        self.log(dict(enumerate(history[first_epoch:], first_epoch)))

    def upload_artifacts(self) -> None:
        if self._tracker.remote:
            with self._tracker.guard():
                self._client.log_artifacts(self.id, str(self.artifacts))

    def mark_running(self) -> None:
        with self._tracker.guard():
            self._client.update_run(self.id, status="RUNNING")
            if self._failed_before:
                self._client.delete_tag(self.id, ERROR_TAG)
                self._failed_before = False

    def end(self, status: str = "FINISHED") -> None:
        with self._tracker.guard():
            # Ending it twice would move its end time.
            if self._client.get_run(self.id).info.status != status:
                self._client.set_terminated(self.id, status)

    def end_because(self, error: BaseException) -> None:
        """Mark it FAILED or KILLED if that can be done; `error` is the news either way."""
        with suppress(StoreError):
            if isinstance(error, Exception):
                self.set_tag(ERROR_TAG, redact(str(error))[:1000])
            self.end("FAILED" if isinstance(error, Exception) else "KILLED")

    def retire(self) -> None:
        """Leave this run as it stands; the next attempt at its key gets a new one."""
        self.set_tag(KEY_TAG, "retired")

    def set_tag(self, name: str, value: str) -> None:
        with self._tracker.guard():
            self._client.set_tag(self.id, name, value)

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            self.mark_running()
            yield
        except BaseException as error:
            self.end_because(error)
            raise
        self.end()
