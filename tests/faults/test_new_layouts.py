"""Mistakes with several antennas, observers and connected surfaces give no wrong number."""

import csv

import numpy as np
import pytest

import risbeam as package
from risbeam.report.build import report_sections
from risbeam.report.results import load_results
from risbeam.report.tables import all_results, to_csv
from risbeam.store.folder import Store
from tests.solvers.test_observers import UNIT, rates_of_streams, rayleigh, received

SENSING = "system.observers=1", "objective=sensing"


def test_an_axis_of_antennas_is_not_taken_for_subcarriers(run):
    rows = rayleigh(rows=4)
    apart = rows | {key: rows[key].reshape(3, 2, 2, -1) for key in ("Hr", "Hd")}
    np.savez("apart.npz", **apart, **UNIT)
    hint = r"file\.axes\.Hr=LKRN file\.axes\.Hd=LKRM"
    with pytest.raises(package.InputError, match=hint):
        run("solve", "channels=apart.npz", "system.user_antennas=2", "out=out.npz")
    with pytest.raises(package.InputError, match=hint):
        package.solve(apart, "random", user_antennas=2, **UNIT)
    found = package.solve("apart.npz", "random", axes={"Hr": "LKRN", "Hd": "LKRM"})
    np.testing.assert_allclose(
        found.wsr, package.solve(rows, "random", user_antennas=2, **UNIT).wsr
    )


@pytest.mark.parametrize("keys", [{"sensing": {"min_snr_db": 60}}, {"energy": {"static_mw": 1}}])
def test_python_refuses_the_keys_of_another_objective(keys):
    with pytest.raises(package.InputError, match="no effect with objective=wsr"):
        package.solve(rayleigh(), "random", observers=1, **UNIT, **keys)


def test_a_file_for_a_connected_surface_leaves_other_surfaces_their_bits(run):
    run("channels", "surface=connected", "system.elements=4", "data.test_samples=2", "out=a.npz")
    assert package.solve("a.npz", "random").scattering.shape == (2, 2, 2, 2)
    phase = package.solve("a.npz", "random", surface="ideal").phase
    np.testing.assert_allclose(np.sin(2 * phase), 0, atol=1e-6)


def test_design_for_is_refused_by_name_on_a_connected_surface(run):
    with pytest.raises(package.InputError, match="design_for is not defined for surface=connected"):
        run("evaluate", "surface=connected", "design_for=ideal")


@pytest.mark.slow
def test_a_channel_that_misses_either_constraint_counts_as_missed(run, store):
    np.savez("site.npz", **(gains := rayleigh(L=40)), **UNIT)
    phase, W = np.zeros((40, 6)), np.tile(np.eye(3, 2) / 2**0.5, (40, 1, 1))
    np.savez("given.npz", phase=phase, W=W + 0j)
    floors = "sensing.min_snr_db=0", "qos.min_rates=[0.1,0.1]"
    run("evaluate", "channels=site.npz", "solution=given.npz", *SENSING, *floors)
    power = received(gains, phase, W)
    lit = power[:, 2].sum(-1) >= 1
    served = (rates_of_streams(power)[:, [0, 1], [0, 1]] >= 0.1).all(-1)
    (job,) = load_results(Store(store))
    assert job.missed == pytest.approx(1 - (lit & served).mean())
    assert job.missed > 1.001 - min(lit.mean(), served.mean())


@pytest.mark.slow
def test_the_report_leads_with_the_objective(run, store):
    np.savez("site.npz", **rayleigh(), **UNIT)
    run("evaluate", "channels=site.npz", *SENSING, "method=random", "sensing.min_snr_db=-20,60")
    sections = report_sections(Store(store))
    assert "trade" in next(each for section in sections for each in section.pictures).name
    rows = csv.DictReader(to_csv(all_results(load_results(Store(store)))).splitlines())
    met, missed = sorted(rows, key=lambda row: -float(row["objective"]))
    assert met["objective"] == met["hard test WSR"] and float(missed["objective"]) == 0
