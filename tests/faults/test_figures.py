"""A figure shows the sweep that it names, and compares only what is comparable."""

import csv
import shutil
from pathlib import Path

import pytest
import yaml

import risbeam
from tests.running import FILE_DATA, SMALL_DATA

FIXTURES = Path(__file__).parents[1] / "fixtures"
POWER, WSR = "system.power_dbm", "WSR (bit/s/Hz)"
SHIFTED = """
import os
import risbeam

class Shifted:
    def __init__(self, step=0.0):
        self.step = step

    def solve(self, channels, link, seed):
        slope = self.step + EDITED + float(os.environ.get("SLOPE", 0))
        return risbeam.Design(channels.G[..., 0].angle() * slope)

risbeam.register_solver("shifted", Shifted)
"""


def write_sweep(path, jobs, shared=SMALL_DATA, **figures):
    Path(path).parent.mkdir(exist_ok=True)
    contents = {"shared": [*shared], "jobs": jobs, "figures": figures}
    Path(path).write_text(yaml.safe_dump(contents, sort_keys=False))
    return str(path)


def rows(name):
    with Path("report", f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def drawn(figure):
    """The y values of each line, by x."""
    return [dict(line.get_xydata().tolist()) for line in figure.axes[0].lines]


def rate(result):
    return result["metrics"]["test/wsr"]


@pytest.mark.slow
def test_differences_subtract_bcd_or_else_the_last_in_the_legend(run):
    def figure(*order):
        return {"x": POWER, "where": {"method": [*order]}, "order": [*order], "differences": True}

    figures = {"one": figure("random", "ao"), "other": figure("ao", "random")}
    figures["with_bcd"] = figure("bcd", "ao")
    jobs = ["evaluate method=random,ao,bcd"]
    random, ao, bcd = map(rate, run("sweep", write_sweep("mine.yaml", jobs, **figures)))
    run("report")
    expected = {"one": ("ao", random - ao), "other": ("random", ao - random)}
    for name, (baseline, gap) in (expected | {"with_bcd": ("bcd", ao - bcd)}).items():
        (row,) = rows(f"{name}_differences")
        assert (row["minus"], float(row["difference"])) == (baseline, pytest.approx(gap, rel=1e-4))


@pytest.mark.slow
def test_two_sweep_files_of_one_name_stay_apart(run, store):
    rates = {}
    for folder, power in (("a", 0), ("b", 10)):
        jobs, figures = [f"evaluate method=random {POWER}={power}"], {folder: {"x": POWER}}
        (result,) = run("sweep", write_sweep(f"{folder}/exp.yaml", jobs, **figures))
        rates[folder] = {power: pytest.approx(rate(result))}
    run("report")
    for folder, expected in rates.items():
        assert drawn(risbeam.figure(f"{folder}/exp.yaml", folder, store=store)) == [expected]
        assert {float(r["transmit power (dBm)"]): float(r[WSR]) for r in rows(folder)} == expected
    with pytest.raises(risbeam.InputError, match=r"a/exp\.yaml.*b/exp\.yaml"):
        risbeam.figure("exp", store=store, x=POWER)


@pytest.mark.parametrize("key", ["data.seed=1 seed=1", "data.test_samples=10"])
@pytest.mark.slow
def test_methods_on_other_test_channels_share_no_figure(run, store, key):
    jobs = ["evaluate method=random", f"evaluate method=ao {key}"]
    _, ao = run("sweep", write_sweep("mine.yaml", jobs))
    options = {"store": store, "x": POWER, "series": "method"}
    with pytest.raises(risbeam.InputError, match="several figures"):
        risbeam.figure("mine", **options)
    assert drawn(risbeam.figure("mine", **options, where={"method": "ao"})) == [
        {5: pytest.approx(rate(ao))}
    ]
    asked = risbeam.figure("mine", **options | {"series": key.partition("=")[0]})
    assert all(" = " in text.get_text() for text in asked.legends[0].get_texts())


@pytest.mark.slow
def test_an_automatic_figure_does_not_compare_a_whole_file_with_its_test_part(run):
    run("channels", *FILE_DATA, "out=f.npz")
    jobs = ["evaluate method=ao split=all", "evaluate method=random,bcd split=test"]
    run("sweep", write_sweep("mine.yaml", jobs, ["channels=f.npz"]))
    run("report")
    figures = [{row["series"] for row in rows(name)} for name in ("mine_quick", "mine_quick-2")]
    assert figures == [{"ao"}, {"bcd", "random"}]


def test_seeds_that_each_have_their_own_channels_are_averaged(run, store):
    jobs = ["evaluate method=random seed=0,1 data.seed=${seed}"]
    first, second = map(rate, run("sweep", write_sweep("mine.yaml", jobs)))
    figure = risbeam.figure("mine", store=store, x=POWER, series="method")
    assert drawn(figure) == [{5: pytest.approx((first + second) / 2)}]


def test_a_legend_names_another_scenario_even_under_series_method(run, store):
    jobs = ["evaluate method=random", "evaluate method=ao system.rician_factor=1"]
    run("sweep", write_sweep("mine.yaml", jobs))
    legend = risbeam.figure("mine", store=store, x=POWER, series="method").legends[0]
    texts = {text.get_text() for text in legend.get_texts()}
    assert texts == {"AO (rician_factor = 1)", "random (rician_factor = 10)"}


@pytest.mark.parametrize("change", ["code", "environment", "nothing"])
def test_a_curve_has_only_runs_of_the_newest_code(run, store, monkeypatch, change):
    plugin, jobs = (
        Path("shifted.py"),
        ["evaluate method=shifted system.bits=null plugins=[shifted.py]"],
    )
    plugin.write_text(SHIFTED.replace("EDITED", "0"))
    sweep = write_sweep("mine.yaml", jobs)
    (old,) = run("sweep", sweep, "method.step=1.0")
    if change == "code":
        plugin.write_text(SHIFTED.replace("EDITED", "0.5"))
    elif change == "environment":
        monkeypatch.setenv("SLOPE", "0.5")
    new = run("sweep", sweep, "method.step=2.0,3.0")
    expected = {2: rate(new[0]), 3: rate(new[1])} | ({1: rate(old)} if change == "nothing" else {})
    assert drawn(risbeam.figure("mine", store=store, x="method.step")) == [pytest.approx(expected)]


@pytest.mark.slow
def test_a_curve_leaves_out_runs_from_before_a_correction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(FIXTURES / "release_786dacb" / "store.tar.xz", filter="data")
    options = {"store": "store", "x": "csi.eta", "where": {"method": "random", "csi": "imperfect"}}
    assert [[*line] for line in drawn(risbeam.figure("doubted", **options))] == [[1]]
    shared = yaml.safe_load((FIXTURES / "release_786dacb" / "doubted.yaml").read_text())["shared"]
    jobs = ["evaluate method=random channels=own.npz csi.eta=0.5"]
    (new,) = risbeam.run("sweep", write_sweep("doubted.yaml", jobs, shared), "store=store")
    # The correction is for files, so the old job on drawn channels stays.
    unaffected, corrected = drawn(risbeam.figure(**options))
    assert [*unaffected] == [0.2] and corrected == {0.5: pytest.approx(rate(new))}
    assert rate(new) in [*risbeam.results("store")["test/wsr"]]
