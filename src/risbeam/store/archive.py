"""An archive: one SQLite file with all that the report reads of a store, and no weights."""

import io
import json
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from risbeam.errors import InputError, StoreError
from risbeam.store import locks
from risbeam.store.folder import JobState, Store
from risbeam.store.migrate import Records, upgraded
from risbeam.store.records import JobRecord, JobResult, Manifest, Record, RunRecord, parse_record

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# SQLite's header has room to say whose file it is.
APPLICATION_ID = int.from_bytes(b"risb")
WAIT_SECONDS = 60


class Archive:
    """It reads as a `Store` does. Stores on any number of machines may add to it, in turn."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()
        if self.path.is_dir():
            raise InputError(f"archive must be a file, and {self.path} is a folder")
        if self.exists:
            self._check_format()

    @property
    def exists(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size > 0

    def require_existing(self) -> None:
        if not self.exists:
            raise InputError(f"archive {self.path} does not exist; run a sweep with archive=FILE")

    def keep_job(self, store: Store, key: str) -> None:
        """Copy a finished job and its runs from `store`, all or nothing."""
        outcome = store.outcome(key)
        if outcome is None:
            return
        rows = [("job", key, _as_json(outcome))]
        for run in filter(None, map(store.run, outcome.runs)):
            rows.append(("run", run.key, _as_json(_without_weights(run))))
            rows.append(("rates", run.key, _pack_rates(store.rates(run))))
        with self._writing(store) as database:
            _put(database, rows)

    def keep_manifest(self, store: Store, manifest: Manifest) -> None:
        elsewhere = replace(manifest, figures=[replace(e, path=None) for e in manifest.figures])
        with self._writing(store) as database:
            same = [
                (name,)
                for name, old in self._parsed(Manifest, "sweep").items()
                if old.command == manifest.command or name == manifest.key
            ]
            database.executemany("DELETE FROM records WHERE kind = 'sweep' AND key = ?", same)
            _put(database, [("sweep", manifest.record_name, _as_json(elsewhere))])

    def manifests(self) -> list[Manifest]:
        """Oldest first."""
        return sorted(self._records["sweeps"].values(), key=lambda manifest: manifest.launched)

    def outcome(self, key: str) -> JobResult | None:
        job: JobRecord | None = self._records["jobs"].get(key)
        return job.outcome if job else None

    def job_state(self, key: str) -> JobState:
        return "done" if self.outcome(key) else "left"

    def run(self, key: str) -> RunRecord | None:
        return self._records["runs"].get(key)

    def rates(self, run: RunRecord) -> np.ndarray:
        """Hard test rates (L, K), which were kept in single precision."""
        planes = np.load(io.BytesIO(self._bodies("rates", run.key)[run.key]))
        return np.ascontiguousarray(planes.T).view("<f4")[..., 0].astype(np.float64)

    @cached_property
    def _records(self) -> Records:
        """Read once, and migrated in memory, so that reading never changes the file."""
        outcomes = self._parsed(JobResult, "job")
        jobs = {key: JobRecord("done", 0.0, outcome) for key, outcome in outcomes.items()}
        runs, sweeps = self._parsed(RunRecord, "run"), self._parsed(Manifest, "sweep")
        return upgraded({"runs": runs, "jobs": jobs, "sweeps": sweeps})

    def _check_format(self) -> None:
        with self._connection() as database:
            (owner,), (version,) = (
                database.execute(f"PRAGMA {name}").fetchone()
                for name in ("application_id", "user_version")
            )
        if owner != APPLICATION_ID:
            raise InputError(f"archive {self.path} is not risbeam's; name another file")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"archive {self.path} has format {version}, and this risbeam reads up to "
                f"{FORMAT_VERSION}: upgrade risbeam"
            )

    def _bodies(self, kind: str, key: str | None = None) -> dict[str, bytes]:
        query = "SELECT key, body FROM records WHERE kind = ?" + (" AND key = ?" if key else "")
        with self._connection() as database:
            rows = database.execute(query, (kind, key) if key else (kind,))
            return {name: zlib.decompress(body) for name, body in rows}

    def _parsed(self, record: type[Record], kind: str) -> dict[str, Record]:
        damaged, bodies = f"archive {self.path} is damaged", self._bodies(kind)
        return {key: parse_record(record, body, damaged) for key, body in bodies.items()}

    @contextmanager
    def _writing(self, store: Store) -> Iterator[sqlite3.Connection]:
        if not self.path.parent.exists():
            log.warning("archive: the folder %s did not exist, so it was created", self.path.parent)
            self.path.parent.mkdir(parents=True, exist_ok=True)
        # The store's lock holds across nodes, where SQLite's own may not.
        with locks.hold(store.lock_path("archive")), self._connection() as database:
            if not self.exists:
                database.executescript(
                    f"BEGIN; PRAGMA application_id = {APPLICATION_ID};"
                    f"PRAGMA user_version = {FORMAT_VERSION};"
                    "CREATE TABLE IF NOT EXISTS records (kind, key, body, PRIMARY KEY (kind, key));"
                    "COMMIT"
                )
            with database:
                yield database
        vars(self).pop("_records", None)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=WAIT_SECONDS)) as database:
                yield database
        except sqlite3.OperationalError as error:
            raise StoreError(f"archive {self.path}: {error}") from error
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise InputError(f"archive {self.path} is damaged, or is not risbeam's") from error


def _put(database: sqlite3.Connection, rows: list[tuple[str, str, bytes]]) -> None:
    # An unchanged row is not written, so that version control sees no change.
    database.executemany(
        "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT (kind, key) "
        "DO UPDATE SET body = excluded.body WHERE body != excluded.body",
        [(kind, key, zlib.compress(body)) for kind, key, body in rows],
    )


def _as_json(record: Any) -> bytes:
    return json.dumps(asdict(record)).encode()


def _without_weights(run: RunRecord) -> RunRecord:
    """A checkpoint's path would mean nothing on another machine."""
    names = {key: Path(run.params[key]).name for key in run.params.keys() & {"checkpoint"}}
    return replace(run, params=run.params | names, has_checkpoint=False)


def _pack_rates(rates: np.ndarray) -> bytes:
    """As (4, K, L) bytes: like bytes of the numbers side by side compress better."""
    buffer = io.BytesIO()
    planes = np.ascontiguousarray(rates, "<f4")[..., None].view(np.uint8).T
    np.save(buffer, np.ascontiguousarray(planes))
    return buffer.getvalue()
