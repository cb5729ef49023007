"""A doubt about a file or about arrays is a refusal that names the key which settles it."""

import builtins
import io
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import risbeam as package
from risbeam.files.reading import open_channels
from tests.files.containers import assert_same, cells, each, random_links, sample_last


def links(**sizes):
    gains = random_links(**{"L": 6, "N": 8, "M": 4} | sizes)
    return {name: values * (1e-6 if name == "Hd" else 1e-3) for name, values in gains.items()}


def rates(given, **keys):
    return package.solve(given, "random", **keys).rates


def in_parts(gains, axis):
    return np.stack([gains.real, gains.imag], axis)


G, Hr, Hd = (WHOLE := links()).values()
BLOCKED, ONE = {"G": G, "Hr": Hr}, {"G": G[0], "Hr": Hr[0]}
CASCADE = np.einsum("kn,nm->nkm", Hr[0], G[0])
LAST, MANY = sample_last(BLOCKED), links(M=1, K=1, L=20, direct=False)
# What was saved, the key in the refusal, the keys that settle it, and the clean arrays.
DOUBTS = [
    (BLOCKED | {"H_direct": Hd}, "file.Hd=H_direct", {"Hd": "H_direct"}, WHOLE),
    (BLOCKED | {"effective": Hd}, "file.Hd=none", {"Hd": "none"}, BLOCKED),
    (BLOCKED | {"G": G.real, "Gi": G.imag}, "file.G=G+Gi", {"G": "G+Gi"}, BLOCKED),
    (
        each(ONE, lambda x: in_parts(x, -1)),
        "file.axes.G=NMC",
        {"axes": {"G": "NMC", "Hr": "KNC"}},
        ONE,
    ),
    (
        each(ONE, lambda x: in_parts(x, 0)),
        "file.axes.G=CNM",
        {"axes": {"G": "CNM", "Hr": "CKN"}},
        ONE,
    ),
    (
        {"cascade": in_parts(CASCADE, -1)},
        "NKMC",
        {"axes": {"cascade": "NKMC"}},
        {"cascade": CASCADE},
    ),
    (LAST | {"delay": np.ones(6)}, "file.axes.G=NML", {"axes": {"G": "NML", "Hr": "KNL"}}, BLOCKED),
    (
        {"H": LAST["G"], "G": LAST["Hr"]},
        "file.layout=simris",
        {"layout": "simris", "user_antennas": 1},
        BLOCKED,
    ),
    (
        {"G": MANY["G"][0], "Hr": MANY["Hr"][:, 0]},
        "file.axes.Hr=LN",
        {"axes": {"Hr": "LN"}},
        MANY | {"G": MANY["G"][:1]},
    ),
    (
        each(links(K=4, direct=False), np.matrix_transpose),
        "file.axes.G=LMN",
        {"axes": {"G": "LMN", "Hr": "LNK"}},
        links(K=4, direct=False),
    ),
    (BLOCKED | {"G": G * 10**5.8725}, "system.noise_dbm=0", {"noise_dbm": 0}, BLOCKED),
]


@pytest.mark.parametrize(("saved", "key", "keys", "clean"), DOUBTS)
def test_a_doubt_is_refused_until_its_key_is_given(risbeam, saved, key, keys, clean):
    np.savez("in.npz", **saved)
    code, _, err = risbeam("solve", "channels=in.npz", "out=out.npz")
    assert code == 2 and key in err and not Path("out.npz").exists()
    for given in ("in.npz", saved):
        with pytest.raises(package.InputError) as refusal:
            rates(given)
        assert key in str(refusal.value)
        assert rates(given, **keys) == pytest.approx(rates(clean))


@pytest.mark.parametrize("keys", [{}, {"noise_dbm": 0}])
@pytest.mark.parametrize("sign", [20, -20, 20 + 0j])
def test_gains_in_db_are_refused(keys, sign):
    with pytest.raises(package.InputError, match="looks like dB"):
        rates(each(WHOLE, lambda gains: sign * np.log10(abs(gains))), **keys)


def test_powers_for_amplitudes_are_refused_as_channels_too(tmp_path):
    np.savez(tmp_path / "in.npz", **each(WHOLE, lambda gains: abs(gains) ** 2))
    with pytest.raises(package.InputError, match=r"system\.noise_dbm"):
        rates(package.load_channels(tmp_path / "in.npz"))


@pytest.mark.parametrize(
    "arrays",
    [
        links(K=4),
        links(L=4, N=4, K=4),
        links(K=12, M=2),
        each(links(M=2), np.real),
        links(M=3, direct=False) | {"places": np.ones((6, 2, 3)), "delay": np.ones((6, 2))},
        BLOCKED | {"W": Hd.mT, "power_dbm": np.arange(3)},
    ],
)
def test_the_documented_layout_is_never_in_doubt(risbeam, arrays):
    np.savez("in.npz", **arrays)
    code, _, err = risbeam("solve", "channels=in.npz", "method=random", "out=out.npz")
    assert (code, err) == (0, "")


def test_quadrigas_paths_are_not_samples(tmp_path):
    saved = {name: {"coeff": x, "delay": np.ones(x.shape)} for name, x in LAST.items()}
    scipy.io.savemat(tmp_path / "in.mat", saved)
    with pytest.raises(package.InputError, match=r"G\.delay"):
        package.load_channels(tmp_path / "in.mat", G="G.coeff", Hr="Hr.coeff")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: {"phase": np.degrees(s.phase)}, "degrees"),
        (lambda s: {"phase": s.phase, "W": s.W / 1000**0.5}, "system.power_dbm=-25"),
        (lambda s: {"phase": s.phase, "F": s.W}, "call it W"),
        (lambda s: {"phase": s.phase, "amplitude": 9 * s.amplitude}, "surface=active"),
    ],
)
def test_a_doubtful_solution_is_refused(risbeam, change, cause):
    np.savez("in.npz", **WHOLE)
    np.savez("theirs.npz", **change(package.solve(WHOLE, "random", bits=None)))
    code, _, err = risbeam("evaluate", "channels=in.npz", "solution=theirs.npz", "system.bits=null")
    assert code == 2 and cause in err and not Path("mlruns").exists()


@pytest.mark.parametrize("size", [1024, 8192])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "in.h5", "w", userblock_size=size) as file:
        file.update(WHOLE)
    assert_same(package.load_channels(tmp_path / "in.h5"), WHOLE)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("time,power,state\n", "2025-03-01 10:00:{0:02},{1},ok\n"),
        ("", "p{0};{1}\n"),
        ("", "{1}\tok\n"),
    ],
)
def test_columns_of_text_in_a_log_are_left_out(run, titles, row):
    level = np.random.default_rng(0).integers(2, size=(60, 6))
    power = 20 * np.log10(1e-6 * abs(3 + (1 - 2 * level) @ np.exp(1j * np.arange(6))))
    np.savez("log.npz", level=level, power_dbm=power)
    Path("log").mkdir()
    np.savetxt("log/level.csv", level, "%d", ",")
    Path("log/power_dbm.csv").write_text(titles + "".join(row.format(*x) for x in enumerate(power)))
    for name, log in (("a", "log"), ("b", "log.npz")):
        run("estimate", f"measurements={log}", "system.bits=1", f"out={name}.npz")
    assert np.load("a.npz")["cascade"] == pytest.approx(np.load("b.npz")["cascade"])


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "", "-61 dBm", "abc"])
def test_a_cell_that_is_no_number_is_never_skipped(tmp_path, cell):
    np.save(tmp_path / "G.npy", G[0, :2])
    (tmp_path / "Hr.csv").write_text(f"0.5,1.5\n{cell},2.5\n0.25,0.75\n")
    with pytest.raises(package.InputError, match="line 2, column 1"):
        package.load_channels(tmp_path)


@pytest.mark.parametrize("row", ["#N/A,#N/A,0.5", "#REF!,#REF!,#REF!"])
def test_a_first_row_of_failed_formulas_is_no_header(tmp_path, row):
    np.save(tmp_path / "G.npy", G[0, :3])
    (tmp_path / "Hr.csv").write_text(f"{row}\n0.5,1.5,2.5\n")
    with pytest.raises(package.InputError, match="line 1"):
        package.load_channels(tmp_path)


@pytest.mark.parametrize(
    "name", ["DeepMIMO_dataset{2}.user{u}.channel", "DeepMIMO_dataset.2.user.channel"]
)
def test_an_index_chooses_one_base_station_of_deepmimo(tmp_path, name):
    def station(gains):
        return {"user": np.array([{"channel": row[None], "distance": 1.0} for row in gains])}

    stations = np.array([station(Hr[0]), station(Hr[1])])
    scipy.io.savemat(tmp_path / "in.mat", {"G": G[1], "DeepMIMO_dataset": stations})
    channels = package.load_channels(tmp_path / "in.mat", Hr=name, axes={"Hr": "NK"})
    assert_same(channels, {"G": G[1:2], "Hr": Hr[1:2]})


def test_solve_opens_its_file_once(risbeam, monkeypatch):
    scipy.io.savemat("in.mat", each(sample_last(WHOLE), cells))
    opened, real_open = [], io.open

    def counting(path, *arguments, **more):
        opened.append(str(path))
        return real_open(path, *arguments, **more)

    for module in (io, builtins):
        monkeypatch.setattr(module, "open", counting)
    assert risbeam("solve", "channels=in.mat", "method=random", "out=out.npz").code == 0
    assert sum(path.endswith("in.mat") for path in opened) == 1


def test_a_file_that_was_sent_to_a_worker_must_not_have_changed(tmp_path):
    np.savez(tmp_path / "in.npz", **WHOLE)
    sent = pickle.dumps(open_channels(tmp_path / "in.npz"))
    assert len(sent) < G.nbytes
    assert_same(next(pickle.loads(sent).chunks()), WHOLE)
    np.savez(tmp_path / "in.npz", **BLOCKED)
    with pytest.raises(package.InputError, match="changed"):
        next(pickle.loads(sent).chunks())
