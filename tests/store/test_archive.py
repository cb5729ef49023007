import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from risbeam.report.build import report_sections
from risbeam.report.results import load_results
from risbeam.solvers.registry import register_solver
from risbeam.store.archive import Archive
from risbeam.store.folder import Store
from tests.running import TINY

RANDOM = ("evaluate", "method=random", *TINY)


def numbers(records):
    pictures = (picture for section in report_sections(records) for picture in section.pictures)
    return {picture.name: (picture.caption, picture.numbers().rows) for picture in pictures}


@pytest.mark.slow
def test_an_archive_gives_the_figures_of_its_store_without_it(risbeam, run, store):
    Path("mine.yaml").write_text(
        "shared: ['system.power_dbm=0,5']\n"
        "jobs: ['train train_at.power_dbm=5', calibrate, 'evaluate method=random']"
    )
    run("sweep", "mine", *TINY, "archive=kept/numbers.db")
    expected, originals = numbers(Store(store)), load_results(Store(store))
    rates = [job.rates for job in originals]
    shutil.rmtree(store)

    archive = Archive("kept/numbers.db")
    for kept, original in zip(load_results(archive), rates, strict=True):
        np.testing.assert_array_equal(kept.rates, original.astype(np.float32))
        assert str(store) not in str(kept.run)
    found = numbers(archive)
    assert found.keys() == expected.keys() and len(found) > 1
    for name, (caption, rows) in expected.items():
        assert found[name] == (caption, [pytest.approx(row) for row in rows])
    assert archive.path.stat().st_size < 100_000
    assert risbeam("report", "archive=kept/numbers.db").code == 0
    assert Path("report/mine_smoke.png").exists() and not Path("mlruns").exists()


def test_each_job_is_kept_as_it_ends(run):
    class Interrupter:
        def solve(self, channels, link, seed):
            raise KeyboardInterrupt

    register_solver("interrupter", Interrupter)
    with pytest.raises(KeyboardInterrupt):
        run("evaluate", "method=random,interrupter", *TINY, "archive=numbers.db")
    assert [job["method"] for job in load_results(Archive("numbers.db"))] == ["random"]


def test_earlier_work_and_other_stores_can_be_added(risbeam, run, store, tmp_path):
    other = shutil.copytree(store, tmp_path / "other")
    run(*RANDOM)
    run(*RANDOM, "archive=numbers.db")
    assert risbeam(*RANDOM, "seed=1", "archive=numbers.db", f"store={other}").code == 0
    assert [job["seed"] for job in load_results(Archive("numbers.db"))] == [0, 1]


def newer(path):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            f"PRAGMA application_id = {int.from_bytes(b'risb')}; PRAGMA user_version = 2"
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Path.mkdir, "must be a file"),
        (lambda path: path.write_text("my notes, at some length" * 9), "is not risbeam's"),
        (lambda path: sqlite3.connect(path).execute("CREATE TABLE t (a)"), "is not risbeam's"),
        (newer, "upgrade risbeam"),
    ],
)
def test_another_file_is_refused_and_left_alone(risbeam, tmp_path, make, message):
    make(path := tmp_path / "theirs.db")
    before = path.is_file() and path.read_bytes()
    for words in (RANDOM, ["report"]):
        finished = risbeam(*words, "archive=theirs.db")
        assert finished.code != 0 and message in finished.err
    assert before == (path.is_file() and path.read_bytes()) and not Path("mlruns").exists()


def test_a_missing_archive_is_named_and_not_made(risbeam):
    finished = risbeam("report", "archive=none.db")
    assert finished.code == 2 and "none.db does not exist" in finished.err
    assert not Path("none.db").exists()
