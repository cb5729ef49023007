"""A store from a release knew a plugin by its bytes, and knew nothing of its helpers."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import risbeam as package
from risbeam.extensions.registry import CodeDigest
from risbeam.store.code_digests import AS_RELEASED, stored_digest, take_over_released_digests
from risbeam.store.folder import Store

RELEASE = Path(__file__).parents[1] / "fixtures" / "release_28327e6"
SHARED = ("system.elements=4", "data.validation_samples=20", "data.test_samples=20")
METRIC = "risbeam.register_metric('sum', lambda outcome: outcome.rates.sum(-1))\n"


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(RELEASE / "store.tar.xz", tmp_path, filter="data")
    shutil.copy(RELEASE / "lab.py", tmp_path)
    return Store(tmp_path / "store")


def test_its_work_outlasts_a_comment_and_a_new_metric_but_not_an_edit(old):
    def results(*words):
        words += (*SHARED, "plugins=[lab.py]", f"store={old.root}")
        solver = package.run("evaluate", "method=zeros", "objective=max_min", *words)
        return solver + package.run("evaluate", "method=random", "system=rayleigh", *words)

    released, plugin = {run.run_id for run in old.runs()}, Path("lab.py")
    assert {result["run_id"] for result in results()} <= released
    plugin.write_text(f"# A comment.\n{plugin.read_text()}{METRIC}")
    for result in results("metrics=[sum]"):
        assert result["run_id"] in released
        assert result["metrics"]["test/sum"] == pytest.approx(2 * result["metrics"]["test/wsr"])
    plugin.write_text(plugin.read_text().replace("1e-3 *", "2e-3 *"))
    assert not {result["run_id"] for result in results()} & released


def test_a_helper_must_be_older_than_the_store_or_be_vouched_for(old, tmp_path):
    older = CodeDigest("method=mine", "new", "released", old.first_used() - 1, [])
    newer = replace(older, digest="edited", unseen_change=math.inf)
    assert [stored_digest(old, code, None) for code in (older, newer)] == ["released", "edited"]
    assert stored_digest(old, newer, AS_RELEASED) == "released"
    take_over_released_digests(old, [older], None)
    assert stored_digest(old, newer, AS_RELEASED) == "edited"
    assert stored_digest(Store(tmp_path / "new"), older, None) == "new"
