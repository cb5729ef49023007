"""The stores of all releases are brought up to date once, whatever happens meanwhile."""

import itertools
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import risbeam as package
from tests.store.killing import Killed, dying_at

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = ["format_1", "release_28327e6", "release_786dacb"]


def unpacked(release, folder):
    shutil.rmtree(folder / "store", ignore_errors=True)
    shutil.unpack_archive(FIXTURES / release / "store.tar.xz", folder, filter="data")
    return folder / "store"


def contents(store):
    """Each model gets a random id, and a killed write may leave its scratch file."""
    files = (p for p in store.rglob("*") if p.is_file() and p.suffix != ".partial")
    return {p: p.name == "MLmodel" or p.read_bytes() for p in files if p.parent.name != "locks"}


def dates(store):
    return {path: path.stat().st_mtime_ns for path in store.rglob("*")}


@pytest.mark.parametrize("release", RELEASES)
def test_every_run_stays_and_a_second_opening_changes_nothing(release, tmp_path):
    store = unpacked(release, tmp_path)
    records = [json.loads(path.read_text()) for path in store.glob("records/runs/*.json")]
    table = package.results(store)
    recorded = {record["run_id"]: record["metrics"]["test/wsr"] for record in records}
    assert dict(zip(table["run_id"], table["test/wsr"], strict=True)) == recorded
    assert table["objective"].notna().all() and not table["superseded"].any()
    for checkpoint in store.glob("artifacts/*/artifacts/model.pt"):
        assert checkpoint.samefile(checkpoint.parent / "model" / "data" / "weights")
        assert "./risbeam-" in (checkpoint.parent / "model" / "conda.yaml").read_text()
    before = dates(store)
    assert package.results(store).equals(table) and dates(store) == before


@pytest.mark.parametrize("release", RELEASES)
def test_a_store_that_may_only_be_read_opens_whole(release, tmp_path, monkeypatch):
    store = unpacked(release, tmp_path)
    before = dates(store)
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # Root may write anywhere.
        table = package.results(store)
    assert dates(store) == before and table.equals(package.results(store))


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_killed_migration_ends_as_a_whole_one_does(release, tmp_path, monkeypatch):
    store = unpacked(release, tmp_path)
    table, expected = package.results(store), contents(store)
    unpacked(release, tmp_path)
    for step in itertools.count():
        with suppress(Killed), dying_at(step, monkeypatch):
            package.results(store)
            break
    assert step > 5 and package.results(store).equals(table) and contents(store) == expected


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_workers_that_open_a_store_at_once_see_it_migrated(release, tmp_path):
    store = unpacked(release, tmp_path)
    table, expected = package.results(store), contents(store)
    unpacked(release, tmp_path)
    with ThreadPoolExecutor(4) as workers:
        assert all(map(table.equals, workers.map(package.results, [store] * 4)))
    assert contents(store) == expected


def test_a_named_study_that_used_a_plugin_opens(tmp_path):
    store = unpacked("release_28327e6", tmp_path)
    trials = package.load_study("steepness", store).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 2


def test_what_an_earlier_release_adds_later_is_migrated_too(tmp_path):
    store = unpacked("format_1", tmp_path)
    table, header = package.results(store), (store / "store.json").read_text()
    unpacked("format_1", tmp_path)
    (store / "store.json").write_text(header)
    assert package.results(store).equals(table)


@pytest.mark.slow
def test_a_named_study_starts_again_if_a_fix_affects_its_trials(run, store):
    run("channels", "system.elements=6", "data.test_samples=40", "out=in.npz")
    words = ("tune", "channels=in.npz", "method=ao", "method.starts=1,2", "study.sampler=grid")
    jobs = [(*words, f"csi.eta={eta}", f"study.name=s{eta}") for eta in (0, 1)]
    before = [run(*job, "study.max_trials=1")[0]["study_run_id"] for job in jobs]
    # As an earlier release left it.
    header = json.loads((store / "store.json").read_text())
    (store / "store.json").write_text(json.dumps(header | {"migrated": False}))
    after = [run(*job)[0]["study_run_id"] for job in jobs]
    assert after[0] == before[0] and after[1] != before[1]
    assert len(package.load_study("s1", store).trials) == 2
