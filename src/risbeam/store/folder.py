"""The store's folder: its format, its layout, and its JSON records."""

import functools
import json
import logging
import os
import re
import shutil
import uuid
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from pydantic import ValidationError

from risbeam.errors import InputError, StoreError
from risbeam.files.atomic import atomic_path, write_bytes, write_text
from risbeam.store import locks, records
from risbeam.store.records import JobResult, Manifest, Record, RunBackup, RunRecord

log = logging.getLogger(__name__)

# Of stores and of archives, which hold the same records.
FORMAT_VERSION = 1
CHECKPOINT = "model.pt"
CONFIG = "config.yaml"
TEST_RATES, TEST_OBJECTIVE = "test_rates.npy", "test_objective.npy"
RUN_ID = re.compile(r"[0-9a-f]{32}")
_IN_A_RUN = re.compile(rf"\b({RUN_ID.pattern})(/artifacts/{CHECKPOINT})?$")
# The folders of records/, and what each one holds.
RECORDS: dict[str, Any] = {
    "runs": RunRecord,
    "studies": records.StudyRecord,
    "study_names": records.StudyAnchor,
    "jobs": records.JobRecord,
    "sweeps": Manifest,
}

JobState = Literal["done", "running", "failed", "left"]


class Store:
    """Opening one migrates it if it is old, and refuses it if it is too new. Nothing is created."""

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser().resolve()
        self.mlflow_database = self.root / "mlflow.db"
        self.optuna_database = self.root / "optuna.db"
        self.artifact_root = self.root / "artifacts"
        self._header_path = self.root / "store.json"
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"store must be a folder, and {self.root} is a file")
        # The records that differ from their files, in an old store that may only be read.
        self._migrated: dict[str, dict[str, Any]] = {}
        if not self.exists:
            return
        require_known_format(f"store {self.root}", self.header()["format_version"])
        from risbeam.store.migrate import migrate  # It builds on this module.

        self._migrated = migrate(self)

    @property
    def exists(self) -> bool:
        return self._header_path.exists()

    @property
    def id(self) -> str:
        """Tells this store's work from that of others on a shared server."""
        return str(self.header()["id"])

    def create(self) -> None:
        with locks.hold(self.lock_path("store")):
            if not self.exists:
                self.save_header()

    def header(self) -> dict[str, Any]:
        try:
            header = json.loads(self._header_path.read_text())
            return {**header, "format_version": int(header["format_version"])}
        except (ValueError, KeyError, TypeError) as error:
            raise StoreError(f"{self._header_path} is damaged: {error}") from error

    def save_header(self) -> None:
        """Hold the store's lock to call it."""
        new = {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex[:12]}
        header = self.header() if self.exists else new
        write_text(self._header_path, json.dumps(header | {"migrated": True}))

    def require_existing(self) -> None:
        if not self.exists:
            raise InputError(f"store {self.root} holds no runs yet; name another with store=DIR")

    def lock_path(self, name: str) -> Path:
        return self.root / "locks" / name

    def artifacts(self, run_id: str) -> Path:
        """The folder that MLflow itself uses for this run, so nothing is kept twice."""
        return self.artifact_root / run_id / "artifacts"

    def checkpoint(self, run: RunRecord) -> Path | None:
        return self.artifacts(run.run_id) / CHECKPOINT if run.has_checkpoint else None

    def resume_path(self, key: str) -> Path:
        return self.root / "unfinished" / key / "resume.pt"

    def discard_resume_state(self, key: str) -> None:
        shutil.rmtree(self.resume_path(key).parent, ignore_errors=True)

    def run(self, key: str) -> RunRecord | None:
        """The finished run with this key, unless its files have been deleted or are damaged."""
        run = self.run_record(key)
        return run if run and not self.unusable(run) else None

    def run_record(self, key: str) -> RunRecord | None:
        """A record that is damaged is read from its copy, which lies beside the run's files."""
        run: RunRecord | None = self.read("runs", key)
        if run or not self.record_path("runs", key).exists():
            return run
        copies = (_read(RunRecord, p) for p in self.artifact_root.glob(f"*/{key}.json"))
        return next(filter(None, copies), None)

    def run_records(self) -> list[RunRecord]:
        """Of the runs that are unusable too."""
        return [*filter(None, map(self.run_record, self.record_keys("runs")))]

    def unusable(self, run: RunRecord) -> list[Path]:
        """Those of the files that it needs which are missing or damaged."""
        needed = filter(None, (self.artifacts(run.run_id) / TEST_RATES, self.checkpoint(run)))
        return [path for path in needed if not _is_whole(path)]

    def is_damaged(self, key: str) -> bool:
        """Whether this run is unusable, though nobody deleted its files."""
        if run := self.run_record(key):
            return any(path.exists() for path in self.unusable(run))
        return self.record_path("runs", key).exists()

    def save_rates(self, run_id: str, rates: np.ndarray, name: str = TEST_RATES) -> None:
        with atomic_path(self.artifacts(run_id) / name) as path, path.open("wb") as file:
            np.save(file, rates)

    def delete_run_files(self, run_id: str) -> None:
        # First, so that a run that is half deleted never passes for whole.
        for name in (CHECKPOINT, TEST_RATES):
            (self.artifacts(run_id) / name).unlink(missing_ok=True)
        if (folder := self.artifacts(run_id).parent).exists():
            shutil.rmtree(folder)

    def save_backup(self, backup: RunBackup) -> None:
        write_bytes(self.backup_path(backup.run_id), records.as_json(backup))

    def backup_path(self, run_id: str) -> Path:
        return self.artifact_root / run_id / "run.json"

    def backup(self, run_id: str) -> RunBackup | None:
        return _read(RunBackup, self.backup_path(run_id))

    def backups(self) -> list[RunBackup]:
        found = (_read(RunBackup, path) for path in self.artifact_root.glob("*/run.json"))
        return [*filter(None, found)]

    def rates(self, run: RunRecord) -> np.ndarray:
        """Hard test rates, (L, K)."""
        rates: np.ndarray = np.load(self.artifacts(run.run_id) / TEST_RATES)
        return rates

    def objective(self, run: RunRecord) -> np.ndarray | None:
        """`test/objective` on each test channel, (L,), if it was kept."""
        path = self.artifacts(run.run_id) / TEST_OBJECTIVE
        return np.load(path) if _is_whole(path) else None

    def runs(self) -> list[RunRecord]:
        """Oldest first."""
        paths = sorted(self.root.glob("records/runs/*.json"), key=lambda path: path.stat().st_mtime)
        return [run for path in paths if (run := self.run(path.stem))]

    def test_sizes(self) -> set[tuple[int, int]]:
        """Each pair of `data.test_samples` and `data.test_draws` that a run here may have."""
        return {*filter(None, (_test_size(self.root, key) for key in self.record_keys("runs")))}

    def run_lock_path(self, key: str) -> Path:
        return self.lock_path(f"run-{key}")

    def study(self, key: str) -> records.StudyRecord | None:
        return cast(records.StudyRecord | None, self.read("studies", key))

    def save_run(self, run: RunRecord) -> None:
        write_bytes(self.copy_path(run), records.as_json(run))
        self.write("runs", run.key, run)

    def copy_path(self, run: RunRecord) -> Path:
        return self.artifact_root / run.run_id / f"{run.key}.json"

    def job(self, key: str) -> records.JobRecord | None:
        return cast(records.JobRecord | None, self.read("jobs", key))

    def save_job(self, key: str, job: records.JobRecord) -> None:
        self.write("jobs", key, job)

    def outcome(self, key: str) -> JobResult | None:
        """What the job produced, if it is done and its runs are still here."""
        job = self.job(key)
        if job is None or job.outcome is None:
            return None
        runs = (job.outcome.run, job.outcome.model_run)
        return job.outcome if all(self.run(run) for run in runs if run) else None

    def job_lock_path(self, key: str) -> Path:
        return self.lock_path(f"job-{key}")

    def sweep_lock_path(self, manifest: Manifest) -> Path:
        return self.lock_path(f"sweep-{manifest.key}")

    def job_state(self, key: str) -> JobState:
        if (outcome := self.outcome(key)) and not outcome.timed_out:
            return "done"
        if locks.is_held(self.job_lock_path(key)):
            return "running"
        job = self.job(key)
        return "failed" if job and job.state == "failed" else "left"

    def manifests(self) -> list[Manifest]:
        """Oldest first."""
        return sorted(self.all("sweeps").values(), key=lambda manifest: manifest.launched)

    def save_manifest(self, manifest: Manifest) -> None:
        """Launching the same jobs again replaces their manifest, and so does the same command.

        That of another sweep file stays, whatever the two have in common.
        """
        same = {
            name: old
            for name, old in self.all("sweeps").items()
            if (old.command == manifest.command or old.key == manifest.key)
            and (old.file == manifest.file or not (old.file and os.path.isfile(old.file)))  # noqa: PTH113
        }
        earlier = {key for old in same.values() for key in old.job_keys}
        earlier -= {job.key for job in manifest.jobs}
        self.write("sweeps", manifest.record_name, replace(manifest, earlier_jobs=sorted(earlier)))
        for name in same.keys() - {manifest.record_name}:
            self.record_path("sweeps", name).unlink(missing_ok=True)

    def record_keys(self, kind: str) -> list[str]:
        folder = self.root / "records" / kind
        names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208, as it is quicker
        return sorted(name.removesuffix(".json") for name in names if name.endswith(".json"))

    def record_path(self, kind: str, key: str) -> Path:
        return self.root / "records" / kind / f"{key}.json"

    def read(self, kind: str, key: str) -> Any:
        """The record of that kind of `RECORDS`, or None if it is missing or damaged."""
        migrated = self._migrated.get(kind, {}).get(key)
        return migrated or _read(RECORDS[kind], self.record_path(kind, key))

    def all(self, kind: str) -> dict[str, Any]:
        return {key: found for key in self.record_keys(kind) if (found := self.read(kind, key))}

    def write(self, kind: str, key: str, record: Any) -> None:
        write_bytes(self.record_path(kind, key), records.as_json(record))

    def damaged_records(self) -> list[Path]:
        names = ((kind, key) for kind in RECORDS for key in self.record_keys(kind))
        return [self.record_path(*name) for name in names if self.read(*name) is None]


def origin_of(run: RunRecord) -> str | None:
    """The id of the run whose checkpoint it tested, which is in that file's path."""
    match = _IN_A_RUN.search(Path(run.params.get("checkpoint", "")).as_posix())
    return match and match[1]


def require_known_format(subject: str, version: int) -> None:
    if version > FORMAT_VERSION:
        known = f"this risbeam reads up to {FORMAT_VERSION}"
        raise StoreError(f"{subject} has format {version}, and {known}: upgrade risbeam")


def _read(kind: type[Record], path: Path) -> Record | None:
    try:
        return records.parse_record(kind, path.read_bytes())
    except ValidationError:
        _warn_of_damage(path)
    except FileNotFoundError:
        pass
    return None


@functools.cache
def _test_size(root: Path, key: str) -> tuple[int, int] | None:
    """The key covers both numbers, so a sweep need read each record only once."""
    run = _read(RunRecord, root / "records" / "runs" / f"{key}.json")
    if not (run and "data.test_draws" in run.params and "data.test_samples" in run.params):
        return None
    return int(run.params["data.test_samples"]), int(run.params["data.test_draws"])


def _is_whole(path: Path) -> bool:
    return path.exists() and _has_its_length(path, (now := path.stat()).st_size, now.st_mtime_ns)


@functools.lru_cache(maxsize=2**15)
def _has_its_length(path: Path, size: int, modified: int) -> bool:
    """Both kinds of file say how long they are, so this reads only a few bytes."""
    with suppress(EOFError, ValueError):
        if zipfile.is_zipfile(path) if path.name == CHECKPOINT else np.load(path, "r").size:
            return True
    _warn_of_damage(path)
    return False


@functools.cache
def _warn_of_damage(path: Path) -> None:
    log.warning("%s is damaged, and is not used; see `risbeam repair`", path)
