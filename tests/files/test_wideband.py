"""Files with subcarriers or taps, against values that NumPy computes from the same arrays."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st

from risbeam import Channels, InputError, load_channels, ops, solve
from risbeam.data.samples import sample_digests
from risbeam.files.options import ReadOptions
from risbeam.files.reading import open_channels
from tests.files.containers import NESTED_SAVERS, SAVERS, assert_same, each, load, save
from tests.running import TINY

LEVELS = {"power_dbm": 0.0, "noise_dbm": 0.0}


def wide_links(L=3, S=6, N=5, M=4, K=2):
    rng = np.random.default_rng(0)
    shapes = {"G": (L, S, N, M), "Hr": (L, S, K, N), "Hd": (L, S, K, M)}
    return {name: rng.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in shapes.items()}


def matlab(links):
    return each(links, lambda gains: np.ascontiguousarray(np.moveaxis(gains, (0, 1), (-1, -2))))


def cascade_of(links):
    return {"cascade": np.einsum("lskn,lsnm->lsnkm", links["Hr"], links["G"]), "Hd": links["Hd"]}


def rates_of(links, phase, W, R=1):
    """(L, K) at a noise of 1 mW, by the definition. Rows beyond W's columns are left out."""
    H = links["Hd"] + np.einsum("lskn,ln,lsnm->lskm", links["Hr"], np.exp(1j * phase), links["G"])
    rates = []
    for first in range(0, W.shape[-1], R):
        heard = H[:, :, first : first + R] @ W
        parts = heard, np.delete(heard, range(first, first + R), -1)
        whole, rest = (np.linalg.det(np.eye(R) + x @ x.conj().swapaxes(-1, -2)).real for x in parts)
        rates.append(np.log2(whole / rest).mean(1))
    return np.stack(rates, 1)


@pytest.mark.parametrize("name", [*SAVERS, *NESTED_SAVERS])
@pytest.mark.parametrize("form", [dict, cascade_of])
def test_every_format_in_both_orders(tmp_path, name, form):
    links = form(wide_links())
    channels = load(save(tmp_path, name, matlab(links) if name.endswith(".mat") else links))
    assert_same(channels, links)
    assert channels.settings["system.subcarriers"] == 6


@given(sizes=st.tuples(*(st.integers(least, 3) for least in (1, 1, 2, 1, 1))), mat=st.booleans())
def test_the_documented_layout_needs_no_keys_at_any_size(tmp_path_factory, sizes, mat):
    links, folder = wide_links(*sizes), tmp_path_factory.mktemp("sizes")
    path = save(folder, "v7.mat", matlab(links)) if mat else save(folder, "plain.npz", links)
    assert_same(load(path), links)


@pytest.mark.parametrize("index", [np.s_[0], np.s_[:1], np.s_[:, 0], np.s_[:, :1], np.s_[0, 0]])
def test_one_link_serves_all_samples_or_subcarriers_and_is_held_once(tmp_path, index):
    links = wide_links()
    G = links["G"][index]
    channels = load(save(tmp_path, "plain.npz", links | {"G": G}))
    whole = np.broadcast_to(G[:, None] if G.shape == (3, 5, 4) else G, links["G"].shape)
    assert_same(channels, links | {"G": whole})
    for held in (channels, channels[np.array([2, 0, 1])]):
        assert held.G.untyped_storage().nbytes() == G.nbytes


def test_one_g_is_held_once_where_a_chunk_is_one_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("risbeam.physics.channels.chunk_length", lambda *sizes: 1)
    links = wide_links()
    links["G"] = links["G"][:1]
    G = open_channels(save(tmp_path, "plain.npz", links)).whole(torch.complex64).G
    assert G.untyped_storage().nbytes() == links["G"].nbytes // 2
    np.testing.assert_allclose(G[2], links["G"][0], rtol=1e-6)


@pytest.mark.parametrize("flat", ["G", "Hr", "Hd"])
@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_a_link_of_channels_without_s_has_samples_even_if_they_are_as_many(flat, kind):
    links = wide_links(L=3, S=3)
    found = solve(Channels(**each(links | {flat: links[flat][:, 0]}, kind)), "random", **LEVELS)
    links[flat] = links[flat][:, [0, 0, 0]]
    np.testing.assert_allclose(found.rates, rates_of(links, found.phase, found.W))


@pytest.mark.parametrize(
    ("written", "csi", "held"),
    [
        ("csi=statistical csi.draws=2 data.test_draws=2", "perfect", "draws"),
        ("system=geometric system.subcarriers=4", "statistical", "subcarriers"),
    ],
)
def test_written_draws_and_subcarriers_are_never_taken_for_each_other(risbeam, written, csi, held):
    few = "system.elements=10", "data.test_samples=2"
    assert risbeam("channels", *written.split(), *few, "out=s.npz").code == 0
    refused = risbeam("solve", "channels=s.npz", f"csi={csi}", "method=random", "out=solved.npz")
    assert refused.code == 2 and f"written with {held}" in refused.err
    with pytest.raises(InputError, match=f"written with {held}"):
        solve(load_channels("s.npz"), "random", csi=csi)


def test_too_many_draws_for_a_file_are_refused_before_any_is_drawn(risbeam, monkeypatch):
    monkeypatch.setattr("risbeam.physics.scenarios.paper.Scenario.draw", None)
    words = "csi=statistical", "csi.draws=4000", "system.elements=1000"
    refused = risbeam("channels", *words, "out=draws.npz")
    assert refused.code == 2 and "in one file" in refused.err


def test_train_at_counts_users_and_not_their_rows(run):
    np.savez("rows.npz", **wide_links(L=10, K=4), **LEVELS)
    words = "model=idqnn_plus", "budget=smoke", "system.user_antennas=2", "train_at.users=4"
    with pytest.raises(InputError, match="train_at cannot be used with channels=FILE"):
        run("train", "channels=rows.npz", *words)


def test_taps_of_different_lengths(tmp_path):
    links = wide_links()
    taps = {"G": links["G"][:, :2], "Hr": links["Hr"][:, :5], "Hd": links["Hd"][:, 0]}
    keys = {"axes": {"G": "LTNM", "Hr": "LTKN"}, "conjugate": ["Hr"], "subcarriers": 7}
    channels = load(save(tmp_path, "plain.npz", taps), **keys)
    for gains, stored in ((channels.G, taps["G"]), (channels.Hr, taps["Hr"].conj())):
        turns = np.exp(-2j * np.pi * np.outer(range(7), range(stored.shape[1])) / 7)
        np.testing.assert_allclose(gains, np.einsum("st,ltab->lsab", turns, stored))
    np.testing.assert_array_equal(channels.Hd[:, 6], taps["Hd"])


@pytest.mark.parametrize(
    ("axes", "stored"),
    [
        (("LNLMLS", "KRLNLS", "KRLMLS"), ("1N1MLS", "KR1NLS", "KR1MLS")),  # Sionna
        (("LNMS", "LRNS", "LRMS"), ("LNMS", "LRNS", "LRMS")),  # DeepMIMO
        (("NMSL", "RNSL", "RMSL"), ("NMSL", "RNSL", "RMSL")),  # QuaDRiGa
    ],
)
def test_other_programs(tmp_path, axes, stored):
    K = 2 if "K" in axes[1] else 1
    links, saved = wide_links(K=3 * K), {}
    for (name, gains), letters in zip(links.items(), stored, strict=True):
        own = {"G": "LSNM", "Hr": "LSKRN", "Hd": "LSKRM"}[name]
        split = gains if name == "G" else gains.reshape(3, 6, K, 3, -1)
        ones = [axis for axis, letter in enumerate(letters) if letter == "1"]
        saved[name] = np.expand_dims(np.einsum(f"{own}->{letters.replace('1', '')}", split), ones)
    channels = load(save(tmp_path, "plain.npz", saved), axes=dict(zip(links, axes, strict=True)))
    assert_same(channels, links)
    assert channels.settings == {"system.subcarriers": 6, "system.user_antennas": 3}


@given(sizes=st.tuples(*[st.integers(1, 2)] * 4))
def test_spare_axes_of_length_one_need_no_letter(sizes):
    L, M, K, R = sizes
    shapes = {"G": (1, 5, 1, M, L, 3), "Hr": (K, R, 1, 5, L, 3), "Hd": (K, R, 1, M, L, 3)}
    arrays = each(shapes, lambda shape: np.full(shape, 1j))
    found = solve(arrays, "no_ris", axes={"G": "NMLS", "Hr": "KRNLS", "Hd": "KRMLS"}, **LEVELS)
    assert (found.W.shape, found.rates.shape) == ((L, 3, M, K * R), (L, K))


def frequency_last(**sizes):
    return each(wide_links(**sizes), lambda gains: np.moveaxis(gains, 1, -1))


TAPS = {"axes": {"G": "LTNM", "Hr": "LTKN", "Hd": "LTKM"}}
SQUARE, ONE_ANTENNA = wide_links(L=6), wide_links(S=5, M=1)


@pytest.mark.parametrize(
    ("links", "keys", "cause"),
    [
        (wide_links() | {"Hd": wide_links(S=7)["Hd"]}, {}, r"disagree in S.*\[6, 7\]"),
        (wide_links(), TAPS, "need system.subcarriers"),
        (wide_links(), TAPS | {"subcarriers": 4}, "6 taps, .* system.subcarriers=4"),
        (wide_links(), TAPS | {"subcarriers": 10**9}, "over the limit of 4,096"),
        (wide_links(), {"axes": {"G": "LTNM"}, "subcarriers": 8}, "Hr .* has 6 subcarriers"),
        (wide_links(), {"axes": {"G": "LSTNM"}}, "file.axes.G .* S or T"),
        (wide_links(), {"subcarriers": 16}, "if they are taps, set file.axes.G=LTNM"),
        (each(wide_links(), lambda gains: gains[0]), {"subcarriers": 6}, "file.axes.G=SNM"),
        (SQUARE | {"G": SQUARE["G"][0]}, {}, "file.axes.G=SNM or file.axes.G=LNM"),
        ({"G": ONE_ANTENNA["G"][..., 0], "Hr": ONE_ANTENNA["Hr"]}, {}, "file.axes.G=LSN"),
        (frequency_last(), {}, "they fit file.axes.G=LNMS file.axes.Hr=LKNS"),
        (frequency_last(K=1, M=1) | {"Hd": []}, {}, "file.axes.G=LNMS"),
        (frequency_last(K=1, M=6) | {"Hd": []}, {}, "file.axes.G=LNMS"),
        (each(wide_links(S=2), np.real), {}, "file.axes.G=LCNM"),
        (matlab(wide_links()) | {"delay": np.ones((6, 3))}, {}, "matches the delays"),
        ({n.replace("Hd", "direct"): v for n, v in wide_links().items()}, {}, "file.Hd=direct"),
    ],
)
def test_refusals(tmp_path, links, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(save(tmp_path, "plain.npz", links), **keys)


def test_arrays_in_python():
    links = wide_links(K=5)
    links["G"] = links["G"][:1]
    found = solve(links, "random", user_antennas=2, observers=1, **LEVELS)
    assert found.W.shape == (3, 6, 4, 4)
    np.testing.assert_allclose(np.square(abs(found.W)).sum((1, 2, 3)), 1)
    np.testing.assert_allclose(found.rates, rates_of(links, found.phase, found.W, 2))
    connected = {"name": "connected", "block": 5}
    found = solve(links, "random", surface=connected, **LEVELS)
    turned = links | {"G": found.scattering @ links["G"]}
    np.testing.assert_allclose(found.rates, rates_of(turned, np.zeros((3, 5)), found.W))
    with pytest.raises(InputError, match="5 rows do not hold whole users"):
        solve(links, "random", user_antennas=2, **LEVELS)


@pytest.mark.slow
@pytest.mark.parametrize("out", ["solved.npz", "solved.mat"])
def test_a_solution_reads_back_with_no_keys(risbeam, result_of, tmp_path, out):
    links = wide_links(N=6, K=5)
    file = f"channels={save(tmp_path, 'plain.npz', links | LEVELS)}"
    keys = ["system.user_antennas=2", "system.observers=1", "system.users=2", "method=random"]
    order = ["file.element_order=columns", "system.columns=2"]
    assert risbeam("solve", file, *keys, *order, f"out={out}").code == 0
    solved = scipy.io.loadmat(out) if out.endswith(".mat") else np.load(out)
    phase, W = solved["phase"], solved["W"]
    phase, W = (phase.T, W.transpose(3, 2, 0, 1)) if out.endswith(".mat") else (phase, W)
    expected = rates_of(links, phase, W, 2).mean()
    assert result_of("evaluate", file, f"solution={out}")["metrics"]["test/wsr"] == pytest.approx(
        expected
    )
    np.savez("bare.npz", phase=phase)
    best = result_of("evaluate", file, *keys[:2], "solution=bare.npz")["metrics"]["test/wsr"]
    assert best == pytest.approx(expected, rel=1e-3)
    assert risbeam("board", f"solution={out}", "out=board.csv").code == 0
    # Each subcarrier at the whole power is six times too much.
    np.savez("loud.npz", phase=phase, W=W * 6**0.5)
    assert "too much power" in risbeam("evaluate", file, *keys[:2], "solution=loud.npz").err


@pytest.mark.slow
@pytest.mark.parametrize("out", ["site.npz", "site.mat", "site.pt"])
def test_written_channels_read_back_with_no_keys(risbeam, result_of, out):
    site = ["system=geometric", "system.elements=4", "data.test_samples=3", "system.subcarriers=3"]
    site += ["system.user_antennas=2", "system.observers=1"]
    assert risbeam("channels", *site, f"out={out}").code == 0
    given = ([f"channels={out}"], [f"channels={out}", "system=geometric"], site)
    rates = [result_of("evaluate", "method=random", *keys)["metrics"]["test/wsr"] for keys in given]
    assert rates == pytest.approx([rates[-1]] * 3)


@pytest.mark.slow
def test_simris_is_one_user_and_its_runs_are_not_those_of_several(result_of, tmp_path):
    links = each(wide_links(S=1), lambda gains: gains[:, 0].transpose(1, 2, 0))
    path = save(tmp_path, "v7.mat", dict(zip("HGD", links.values(), strict=True)) | LEVELS)
    words = "evaluate", f"channels={path}", "method=no_ris"
    several, one = result_of(*words, "system.user_antennas=1"), result_of(*words)
    assert one["run_id"] != several["run_id"]
    # Water-filling over the two modes of the direct link, both of which get power.
    modes = np.linalg.svd(links["Hd"].transpose(2, 0, 1), compute_uv=False) ** 2
    water = (1 + (1 / modes).sum(1, keepdims=True)) / 2
    assert one["metrics"]["test/wsr"] == pytest.approx(np.log2(water * modes).sum(1).mean())


def test_a_sample_is_known_at_any_scale_and_with_a_null_at_the_carrier(tmp_path):
    links = wide_links(L=20)
    links["Hr"][:, 0] = links["Hd"][:, 0] = 0
    digests = sample_digests(load(save(tmp_path, "plain.npz", links)))
    assert len(digests.unique()) == 20
    scaled = each(cascade_of(links), lambda gains: gains[::-1] / 1024)
    assert sample_digests(load(save(tmp_path, "plain.npz", scaled))).flip(0).equal(digests)


@pytest.mark.slow
def test_one_g_for_all_samples_scores_as_its_copies_do(result_of, tmp_path):
    links = wide_links(L=20, S=4)
    results = []
    for G in (links["G"][:1], links["G"][[0] * 20]):
        path = save(tmp_path, "plain.npz", links | LEVELS | {"G": G})
        words = f"channels={path}", "method=random", "split=test", "csi.eta=0.1"
        results.append(result_of("evaluate", *words)["metrics"]["test/wsr"])
    assert results[0] == pytest.approx(results[1])


def test_links_that_repeat_along_other_axes_have_other_fingerprints(tmp_path):
    path = save(tmp_path, "plain.npz", SQUARE | {"G": SQUARE["G"][0]})
    files = (open_channels(path, ReadOptions(axes={"G": axes})) for axes in ("SNM", "LNM"))
    assert len({file.fingerprint() for file in files}) == 2


@pytest.mark.slow
def test_draws_read_back_as_draws_and_are_never_both_solved_and_scored(risbeam, result_of):
    scenario = ["system.elements=4", "csi=statistical", "csi.draws=3", "data.test_draws=2"]
    assert risbeam("channels", *scenario, "data.test_samples=2", "out=draws.npz").code == 0
    links = {name: np.load("draws.npz")[name] for name in ("G", "Hr")}
    np.savez("first.npz", **each(links, lambda gains: gains[:, :3]))
    assert risbeam("solve", "channels=draws.npz", "method=random", "out=all.npz").code == 0
    power = np.square(abs(np.load("all.npz")["W"])).sum((2, 3))
    np.testing.assert_allclose(power, np.full((2, 5), 10**0.5))
    assert (
        "would now be scored" in risbeam("evaluate", "channels=draws.npz", "solution=all.npz").err
    )
    np.savez("some.npz", **each(links, lambda gains: gains[:, :4]))
    words = "channels=some.npz", "csi=statistical", "method=random", "out=unfair.npz"
    assert risbeam("solve", *words).code == 0
    refused = risbeam("evaluate", "channels=draws.npz", "solution=unfair.npz")
    assert "would now be scored" in refused.err
    words = "channels=first.npz", *scenario[1:3], "method=random", "out=fair.npz"
    assert risbeam("solve", *words).code == 0
    scored = result_of("evaluate", "channels=draws.npz", "solution=fair.npz")["metrics"]["test/wsr"]
    H = np.einsum(
        "lskn,ln,lsnm->lskm", links["Hr"], np.exp(1j * np.load("fair.npz")["phase"]), links["G"]
    )
    H = torch.from_numpy(H[:, 3:].reshape(4, 2, 4)) * 10 ** ((5 + 117.45) / 20)
    assert scored == pytest.approx(float(ops.rates(H, ops.wmmse(H, [0.5, 0.5])).mean()), rel=1e-3)


@pytest.mark.parametrize("key", ["system.user_antennas=2", "system.observers=3"])
def test_rows_are_checked_before_any_value_is_read(risbeam, tmp_path, key):
    path = save(tmp_path, "plain.npz", each(wide_links(K=3), lambda gains: gains * np.nan))
    assert "3 rows do not hold whole users" in risbeam("evaluate", f"channels={path}", key).err


@pytest.mark.slow
@pytest.mark.parametrize(("out", "block"), [("solved.npz", 2), ("solved.mat", 2), ("one.mat", 6)])
def test_scattering_is_written_and_scored(risbeam, result_of, tmp_path, out, block):
    links = wide_links(N=6)
    file = f"channels={save(tmp_path, 'plain.npz', links | LEVELS)}"
    surface = "surface=connected", f"surface.block={block}"
    words = "solve", file, *surface, "method=random", f"out={out}"
    assert (
        "element_order=rows"
        in risbeam(*words, "file.element_order=columns", "system.columns=2").err
    )
    assert risbeam(*words).code == 0
    solved = scipy.io.loadmat(out) if out.endswith(".mat") else np.load(out)
    order = (3, 2, 0, 1) if out.endswith(".mat") else range(4)
    scattering, W = (solved[name].transpose(order) for name in ("scattering", "W"))
    whole = np.stack([scipy.linalg.block_diag(*blocks) for blocks in scattering])
    expected = rates_of(links | {"G": whole[:, None] @ links["G"]}, np.zeros((3, 6)), W).mean()
    assert result_of("evaluate", file, f"solution={out}")["metrics"]["test/wsr"] == pytest.approx(
        expected
    )
    assert "surface=connected" in risbeam("board", f"solution={out}", "out=board.csv").err
    np.savez("bare.npz", scattering=scattering)
    assert "needs surface=connected" in risbeam("evaluate", file, "solution=bare.npz").err
    best = result_of("evaluate", file, *surface, "solution=bare.npz")["metrics"]["test/wsr"]
    assert best == pytest.approx(expected, rel=1e-3)
    scattering[2, -1] *= 1.1
    np.savez("bare.npz", scattering=scattering)
    fault = risbeam("evaluate", file, *surface, "solution=bare.npz").err
    assert f"sample 2, block {6 // block - 1}" in fault


@pytest.mark.slow
def test_a_run_and_a_network_keep_their_reading_of_simris(result_of, tmp_path):
    links = each(wide_links(L=30, S=1), lambda gains: gains[:, 0].transpose(1, 2, 0))
    path = save(tmp_path, "v7.mat", dict(zip("HGD", links.values(), strict=True)) | LEVELS)
    trained = result_of("train", *TINY[4:], f"channels={path}", "system.user_antennas=1")
    assert result_of("rerun", f"runs:/{trained['run_id']}")["run_id"] == trained["run_id"]
    tested = result_of("evaluate", f"channels={path}", f"checkpoint={trained['checkpoint']}")
    assert tested["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"])


@pytest.mark.slow
def test_a_network_is_tested_only_on_samples_that_it_did_not_learn(risbeam, result_of, tmp_path):
    links = wide_links(L=30, S=3)
    file = f"channels={save(tmp_path, 'plain.npz', links | LEVELS | {'G': links['G'][:1]})}"
    trained = result_of("train", *TINY[4:], "model=dqnn_plus", file)
    test = "evaluate", f"checkpoint={trained['checkpoint']}"
    wsr = result_of(*test, file)["metrics"]["test/wsr"]
    assert wsr == pytest.approx(trained["metrics"]["test/wsr"])
    assert "learned from" in risbeam(*test, file, "data.seed=1").err
    # Other channels bring their own S.
    other = save(tmp_path, "compressed.npz", wide_links(S=7) | LEVELS)
    assert result_of(*test, f"channels={other}")["metrics"]["test/wsr"] > 0
