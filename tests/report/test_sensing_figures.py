"""The trade-off of rate and sensing SNR, missed constraints, and the beams of a site."""

import numpy as np
import pytest

from risbeam.report.build import report_sections
from risbeam.report.drawing.plots import figure_of
from risbeam.store.archive import Archive
from risbeam.store.folder import Store
from tests.report.synthetic import curves, grid

SNR = "sensing.min_snr_db"
SITE = (
    *("system=geometric", "system.observers=1", "system.elements=16", "system.columns=4"),
    *("system.rician_factor=inf", "data.test_samples=1", "method=random"),
)


@pytest.fixture
def sensed(made):
    """AO has the higher WSR, but at 20 dB it misses the constraint on half of the channels."""

    def job(method, wsr, keys):
        share = 0.5 if (method, keys[SNR]) == ("ao", 20) else 1.0
        metrics = {"test/objective": share * wsr, "test/sensing_share": share}
        return made.job(method, wsr, keys, metrics=metrics)

    keys = grid({"objective": ["sensing"], SNR: [10, 20], "system.power_dbm": [0.0, 5.0]})
    made.launch([job(*each, own) for each in (("ao", 4), ("bcd", 3)) for own in keys])
    return made


def test_a_sensing_sweep_gets_the_trade_off(sensed):
    chart = sensed.pictures()["mine_smoke_trade_off"]
    assert curves(chart)["ao (5 dBm)"] == {10: 4, 20: 2}
    assert curves(chart)["bcd (5 dBm)"] == {10: 3, 20: 3}


def test_a_missed_constraint_is_marked_and_never_wins(sensed):
    shared = {"x": SNR, "y": "test/wsr", "where": {"system.power_dbm": 5}}
    figures = {"f": shared, "t": shared | {"kind": "table"}}
    section = report_sections(sensed.store, lambda *_: figures)[0]
    (panel,) = figure_of(section.pictures[0]).axes
    crosses = [line.get_xydata().tolist() for line in panel.lines if line.get_marker() == "x"]
    assert crosses == [[[20, 4]]]
    (table,) = section.tables
    assert {table.texts[row][:2] for row, _ in table.bold} == {("AO", "10"), ("BCD", "20")}
    assert [row[-1] for row in table.rows] == [0, 0.5, 0, 0]
    assert "on up to 50 % of the test channels for AO" in table.note


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        [],
        ["system.wavefront=spherical"],
        ["surface=connected", "surface.block=4", "system.bits=null"],
    ],
)
def test_the_beam_towards_an_observer_gives_its_snr_in_free_space(run, store, more):
    place = np.array([38.0, 2.0, 1.5])
    words = [f"system.observer.{axis}={value}" for axis, value in zip("xyz", place, strict=True)]
    (result,) = run("evaluate", *SITE, *words, *more)
    (record,) = Store(store).runs()
    ((angle, dbm),) = (row[2:] for row in record.beams if row[:2] == ("surface 1", "observer 1"))
    # The surface is at (45, 15, 5), and faces down the y axis.
    loss = 20 * np.log10(4 * np.pi * np.linalg.norm(place - [45, 15, 5]) * 3.5e9 / 299_792_458)
    assert dbm - loss + 94 == pytest.approx(result["metrics"]["test/observer_snr_db"], abs=0.02)
    assert angle == pytest.approx(np.degrees(np.arctan2(-7, 13)), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("more", ["system.subcarriers=4", "csi=statistical"])
def test_many_channels_radiate_the_power_once(run, store, more):
    run("evaluate", *SITE, "system.antennas=1", "data.test_draws=2", more)
    (record,) = Store(store).runs()
    assert {row[-1] for row in record.beams if row[0] == "AP"} == {20}


@pytest.mark.slow
def test_an_isotropic_antenna_radiates_its_power_and_archives_keep_the_beams(run, store):
    (result,) = run("evaluate", *SITE, "system.antennas=1", "system.users=1", "archive=a.db")
    sections = report_sections(Archive("a.db"))
    (chart,) = (each for section in sections for each in section.pictures if "beams" in each.name)
    rows = chart.numbers().rows
    assert {row[-1] for row in rows if row[1] == "AP"} == {20}
    assert {row[2] for row in rows} == {"", "user 1", "observer 1", "surface 1"}
    assert len(figure_of(chart).axes) == 2
    assert (Store(store).artifacts(result["run_id"]) / "beams.png").exists()
    # The user's place was drawn. Its rate gives its SNR, which the beam must explain.
    (dbm,) = (row[-1] for row in rows if row[1:3] == ["surface 1", "user 1"])
    (angle,) = (row[-2] for row in rows if row[1:3] == ["surface 1", "user 1"])
    (seen,) = (row[-2] for row in rows if row[1:3] == ["AP", "user 1"])
    slopes = np.tan(np.radians([seen, angle]))
    x, y = np.linalg.solve([[slopes[0], -1], [1, slopes[1]]], [0, 45 + 15 * slopes[1]])
    loss = 20 * np.log10(4 * np.pi * np.hypot(np.hypot(x - 45, y - 15), 3.5) * 3.5e9 / 299_792_458)
    snr = 10 * np.log10(2 ** result["metrics"]["test/wsr"] - 1)
    assert dbm - loss + 94 == pytest.approx(snr, abs=0.05)
