"""Tables and Touchstone files with several frequencies, read for a band."""

import numpy as np
import pytest

import risbeam
from risbeam.errors import InputError
from risbeam.files.surface_table import with_states

PICOFARADS, GHZ = (0.79, 0.88, 0.96, 2.2), np.linspace(2.7, 3.3, 121).round(3)
BAND = {"frequency_ghz": 3, "bandwidth_mhz": 400}


def circuit(ghz, picofarads):
    """The element of Abeywickrama, Zhang and Yuen."""
    jw = 2j * np.pi * ghz
    Z = 1 / (1 / (jw * 2.5) + 1 / (jw * 0.7 + 1000 / (jw * picofarads) + 1))
    return (Z - 377) / (Z + 377)


def cells(ghz, picofarads):
    r = circuit(ghz, picofarads)
    return f"{20 * np.log10(abs(r)):.6f},{np.angle(r, deg=True):.5f}"


BY_STATE = [(f, c) for c in PICOFARADS for f in GHZ]
BY_FREQUENCY = [(f, c) for f in GHZ[::-1] for c in PICOFARADS]
CLEAN = "frequency_ghz,C (pF),gain_db,phase_deg\n" + "".join(
    f"{f},{c},{cells(f, c)}\n" for f, c in BY_STATE
)
SHEETS = {
    "clean": CLEAN,
    "german": "Platine 7\r\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "unnamed states": "Freq [MHz],gain_db,phase_deg\n"
    + "".join(f"{1000 * f:g},{cells(f, c)}\n" for f, c in BY_FREQUENCY),
    "merged cells": "state,Frequency (Hz),gain_db,phase_deg\n"
    + "".join(f"{c if f == GHZ[0] else ''},{f * 1e9:e},{cells(f, c)}\n" for f, c in BY_STATE),
    "numbered rows": ",Frequency (GHz),state,gain_db,phase_deg\n"
    + "".join(f"{n},{f} GHz,{c},{cells(f, c)}\n" for n, (f, c) in enumerate(BY_STATE)),
    "own frequencies": "Freq (GHz),C,gain_db,phase_deg\n"
    + "".join(f"{f + c / 1000},{c},{cells(f + c / 1000, c)}\n" for f, c in BY_STATE),
}


def link_for(path, system, **keys):
    surface = with_states({"name": "table", "file": str(path), **keys}, system)
    return risbeam.Link.from_config({"system": system, "surface": surface})


def sheet(tmp_path, contents=CLEAN):
    (path := tmp_path / "states.csv").write_text(contents)
    return path


def assert_is_the_circuit(link):
    wanted = circuit(3 + 0.4 * np.fft.fftshift(np.fft.fftfreq(7))[:, None], np.array(PICOFARADS))
    # The controls go in order of phase.
    wanted = wanted[:, np.argsort(np.angle(wanted[3]) % (2 * np.pi))]
    np.testing.assert_allclose(link.surface.states_by_channel(link), wanted, atol=2e-3)


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_gives_each_subcarrier_its_states(tmp_path, form):
    assert_is_the_circuit(link_for(sheet(tmp_path, SHEETS[form]), {"subcarriers": 7}, **BAND))


def test_touchstone_files_take_the_band_of_the_scenario(tmp_path):
    pytest.importorskip("skrf")
    for state, c in enumerate(PICOFARADS):
        rows = (f"{f} {cells(f, c).replace(',', ' ')}\n" for f in GHZ)
        (tmp_path / f"state{state}.s1p").write_text("# GHz S DB R 377\n" + "".join(rows))
    system = {"subcarriers": 7, "carrier_ghz": 3.0, "bandwidth_mhz": 400.0}
    assert_is_the_circuit(link_for(tmp_path, system))


def test_a_narrow_band_reads_the_rows_of_its_frequency_alone(tmp_path):
    gains, phases = zip(*(map(float, cells(3, c).split(",")) for c in PICOFARADS), strict=True)
    typed = risbeam.Link(surface={"name": "table", "gain_db": gains, "phase_deg": phases})
    system = {"subcarriers": None, "carrier_ghz": 3.5, "bandwidth_mhz": 20.0}
    assert link_for(sheet(tmp_path), system, frequency_ghz=3).identity() == typed.identity()


@pytest.mark.parametrize(
    ("contents", "system", "keys", "message"),
    [
        (CLEAN, {}, {}, "surface.bandwidth_mhz"),
        (CLEAN, {}, {"frequency_ghz": 3}, "surface.bandwidth_mhz"),
        (CLEAN, {}, BAND | {"bandwidth_mhz": 800}, "2.7 to 3.3 GHz, but .* 2.6 to"),
        (CLEAN, {"carrier_ghz": 28.0}, {"bandwidth_mhz": 20}, "2.7 to 3.3 GHz, but .* 28 GHz"),
        (CLEAN, {"carrier_ghz": 2.9}, BAND, "system.carrier_ghz"),
        (CLEAN, {}, {"rows": {"freq": 3}}, "leave surface.rows.freq out"),
        (CLEAN, {"subcarriers": None}, BAND, "without subcarriers"),
        (CLEAN.replace("frequency_ghz", "freq"), {}, {}, "unit"),
        (CLEAN + f"3.0,2.2,{cells(3, 1)}\n", {}, BAND, "twice"),
    ],
)
def test_a_band_that_is_unknown_or_not_covered_is_refused(
    tmp_path, contents, system, keys, message
):
    with pytest.raises(InputError, match=message):
        link_for(sheet(tmp_path, contents), {"subcarriers": 8} | system, **keys)


def test_a_solution_is_rated_and_carried_with_the_circuit(risbeam, result_of, tmp_path):
    generator = np.random.default_rng(0)
    G, Hr = (generator.normal(size=(2, 5, *shape, 2)) @ [1, 1j] for shape in ((6, 3), (1, 6)))
    np.savez("wide.npz", G=G, Hr=Hr, power_dbm=0.0, noise_dbm=0.0)
    table = "surface=table", f"surface.file={sheet(tmp_path)}"
    words = "solve", "channels=wide.npz", "method=random", "out=solved.npz", *table
    assert "surface.bandwidth_mhz" in risbeam(*words, "surface.frequency_ghz=3").err
    assert risbeam(*words, *(f"surface.{key}={value}" for key, value in BAND.items())).code == 0

    solved = np.load("solved.npz")
    r = circuit(
        3 + 0.4 * np.fft.fftshift(np.fft.fftfreq(5))[:, None, None],
        np.array(PICOFARADS)[solved["level"]],
    )
    received = np.einsum("lsn,sln,lsnm,lsm->ls", Hr[:, :, 0], r, G, solved["W"][..., 0])
    rates = np.log2(1 + abs(received) ** 2).mean(1)
    np.testing.assert_allclose(solved["wsr"], rates, rtol=1e-4)
    again = result_of("evaluate", "channels=wide.npz", "solution=solved.npz")
    assert again["metrics"]["test/wsr"] == pytest.approx(rates.mean(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "gradient"])
def test_a_method_gains_from_knowing_the_response(tmp_path, method):
    generator = np.random.default_rng(1)
    G, Hr = (generator.normal(size=(4, 8, *shape, 2)) @ [1, 1j] for shape in ((16, 1), (1, 16)))
    G, Hr = np.fft.fftshift(G, 1), np.fft.fftshift(Hr, 1)
    at_carrier = circuit(3.0, np.array(PICOFARADS))
    flat = {"gain_db": 20 * np.log10(abs(at_carrier)), "phase_deg": np.angle(at_carrier, deg=True)}
    states = circuit(3 + 0.4 * np.fft.fftshift(np.fft.fftfreq(8))[:, None], np.array(PICOFARADS))

    def rate(surface):
        found = risbeam.solve(
            {"G": G, "Hr": Hr}, method, surface=surface, power_dbm=10, noise_dbm=0
        )
        H = np.einsum("lsn,sln,lsn->ls", Hr[:, :, 0], states[:, found.level], G[..., 0])
        return np.log2(1 + 10 / 8 * abs(H) ** 2).mean()

    assert rate({"file": str(sheet(tmp_path)), **BAND}) > 1.05 * rate(flat)


def test_taps_are_refused_because_their_subcarriers_do_not_rise(tmp_path):
    taps = {"G": np.full((2, 3, 6, 1), 1j), "Hr": np.full((2, 3, 1, 6), 1j)}
    keys = {"axes": {"G": "LTNM", "Hr": "LTKN"}, "subcarriers": 4, "noise_dbm": 0}
    assert risbeam.solve(taps, "random", **keys).W.shape == (2, 4, 1, 1)
    with pytest.raises(InputError, match="fftshift"):
        risbeam.solve(taps, "random", surface={"file": str(sheet(tmp_path)), **BAND}, **keys)


def test_another_band_is_another_problem(tmp_path):
    bands = BAND, BAND | {"bandwidth_mhz": 399}, BAND | {"frequency_ghz": 3.001}
    links = (link_for(sheet(tmp_path), {"subcarriers": 4}, **band) for band in bands)
    assert len({repr(link.identity()) for link in links}) == 3


@pytest.mark.slow
def test_a_preset_trains_on_the_spectrum_and_keeps_it(risbeam, result_of, store, tmp_path):
    site = "system=geometric system.subcarriers=4 system.elements=10 system.carrier_ghz=3"
    table = f"system.bandwidth_mhz=400 surface=table surface.file={sheet(tmp_path)}"
    short = "budget.train_samples=16 budget.batch_size=8 budget.max_epochs=1"
    few = "data.test_samples=4", "data.validation_samples=4"
    trained = result_of("train", "model=idqnn_plus", *f"{site} {table} {short}".split(), *few)
    (tmp_path / "states.csv").unlink()
    words = "evaluate", f"checkpoint=runs:/{trained['run_id']}", *few
    rate = trained["metrics"]["test/wsr"]
    assert result_of(*words)["metrics"]["test/wsr"] == pytest.approx(rate, rel=1e-5)
    wider = risbeam(*words, f"store={store}", "system.bandwidth_mhz=500")
    assert wider.code == 2 and "covers 2.8 to 3.2 GHz" in wider.err
