"""An archive: one SQLite file with all that the report reads of a store, and no weights."""

import io
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from risbeam.errors import InputError, StoreError
from risbeam.store import locks
from risbeam.store.folder import FORMAT_VERSION, JobState, Store, origin_of, require_known_format
from risbeam.store.migrate import Records, upgraded
from risbeam.store.records import JobRecord, JobResult, Manifest, RunRecord, as_json, parse_record

log = logging.getLogger(__name__)

# SQLite's header has room to say whose file it is.
APPLICATION_ID = int.from_bytes(b"risb")
WAIT_SECONDS = 60
# The kinds of row that hold JSON.
RECORDS = {"run": RunRecord, "job": JobResult, "sweep": Manifest}


class Archive:
    """It reads as a `Store` does. Stores on any number of machines may add to it, in turn."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()
        if self.path.is_dir():
            raise InputError(f"archive must be a file, and {self.path} is a folder")
        if not self.exists:
            return
        with self._connection() as database:
            header = "SELECT * FROM pragma_application_id, pragma_user_version"
            owner, version = database.execute(header).fetchone()
        if owner != APPLICATION_ID:
            raise InputError(f"archive {self.path} is not risbeam's; name another file")
        require_known_format(f"archive {self.path}", version)

    @property
    def exists(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size > 0

    def require_existing(self) -> None:
        if not self.exists:
            raise InputError(f"archive {self.path} does not exist; run a sweep with archive=FILE")

    def keep_job(self, store: Store, key: str) -> None:
        """Copy a finished job and its runs from `store`, all or nothing."""
        if (outcome := store.outcome(key)) is None:
            return
        rows = [("job", key, as_json(outcome))]
        runs = [*filter(None, map(store.run, outcome.runs))]
        if origins := {*filter(None, map(origin_of, runs))} if not outcome.model_run else ():
            runs += [run for run in store.runs() if run.run_id in origins]
        for run in runs:
            rows.append(("run", run.key, as_json(_without_weights(run))))
            rows.append(("rates", run.key, _pack_rates(store.rates(run))))
            if (values := store.objective(run)) is not None:
                rows.append(("objective", run.key, _pack_rates(values[:, None])))
        with self._writing(store) as database:
            _put(database, rows)

    def keep_manifest(self, store: Store, manifest: Manifest) -> None:
        elsewhere = replace(manifest, figures=[replace(e, path=None) for e in manifest.figures])
        with self._writing(store) as database:
            same = [
                (name,)
                for name, old in self._parsed("sweep").items()
                if old.command == manifest.command or name == manifest.key
            ]
            database.executemany("DELETE FROM records WHERE kind = 'sweep' AND key = ?", same)
            _put(database, [("sweep", manifest.record_name, as_json(elsewhere))])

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

    def runs(self) -> list[RunRecord]:
        return [*self._records["runs"].values()]

    def rates(self, run: RunRecord) -> np.ndarray:
        """Hard test rates (L, K), which were kept in single precision."""
        rates = self._array("rates", run)
        assert rates is not None
        return rates

    def objective(self, run: RunRecord) -> np.ndarray | None:
        values = self._array("objective", run)
        return None if values is None else values[:, 0]

    def _array(self, kind: str, run: RunRecord) -> np.ndarray | None:
        with self._connection() as database:
            query = "SELECT body FROM records WHERE kind = ? AND key = ?"
            if not (row := database.execute(query, [kind, run.key]).fetchone()):
                return None
            planes = np.load(io.BytesIO(zlib.decompress(row[0])))
        return np.ascontiguousarray(planes.T).view("<f4")[..., 0].astype(np.float64)

    @cached_property
    def _records(self) -> Records:
        """Read once, and migrated in memory, so that reading never changes the file."""
        jobs = {
            key: JobRecord("done", 0.0, outcome) for key, outcome in self._parsed("job").items()
        }
        return upgraded(
            {"runs": self._parsed("run"), "jobs": jobs, "sweeps": self._parsed("sweep")}
        )

    def _parsed(self, kind: str) -> dict[str, Any]:
        with self._connection() as database:
            rows = database.execute("SELECT key, body FROM records WHERE kind = ?", [kind])
            return {key: parse_record(RECORDS[kind], zlib.decompress(body)) for key, body in rows}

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
        except (sqlite3.DatabaseError, zlib.error, ValidationError) as error:
            raise InputError(f"archive {self.path} is damaged, or is not risbeam's") from error


def _put(database: sqlite3.Connection, rows: list[tuple[str, str, bytes]]) -> None:
    # An unchanged row is not written, so that version control sees no change.
    database.executemany(
        "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT (kind, key) "
        "DO UPDATE SET body = excluded.body WHERE body != excluded.body",
        [(kind, key, zlib.compress(body)) for kind, key, body in rows],
    )


def _without_weights(run: RunRecord) -> RunRecord:
    """A checkpoint's path would mean nothing on another machine."""
    names = {key: Path(run.params[key]).name for key in run.params.keys() & {"checkpoint"}}
    names |= {"checkpoint": f"runs:/{origin}"} if (origin := origin_of(run)) else {}
    return replace(run, params=run.params | names, has_checkpoint=False)


def _pack_rates(rates: np.ndarray) -> bytes:
    """As (4, K, L) bytes: like bytes of the numbers side by side compress better."""
    buffer = io.BytesIO()
    planes = np.ascontiguousarray(rates, "<f4")[..., None].view(np.uint8).T
    np.save(buffer, np.ascontiguousarray(planes))
    return buffer.getvalue()
