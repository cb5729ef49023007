import numpy as np
import pytest
import torch

import risbeam
from risbeam.data.case import Case
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.physics.csi import pilots
from risbeam.physics.link import Link
from risbeam.physics.pilots.mixture import Mixture
from risbeam.physics.pilots.observation import Pilots, as_vectors
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import known_channels
from tests.running import EXAMPLES, SMALL_DATA, TINY

SOURCE = DrawnSource(Scenario(6, direct=True), DataSettings(test_samples=400))
PILOTS = "csi=pilots", "csi.pilots=4", "csi.training_samples=300"
TABLE = {"name": "table", "gain_db": (-1, -5), "phase_deg": (0, 92)}


def estimate(bits=None, surface="ideal", **keys):
    csi = {"name": "pilots", "training_samples": 2000, "pilot_noise_dbm": -100} | keys
    link = Link.from_config({"system": {"bits": bits}, "surface": surface, "csi": csi})
    link = Case(SOURCE, link).link
    truth = next(SOURCE.test_chunks(link.csi)).to(torch.complex128)
    return known_channels(truth, link, 0), truth, link


def test_least_squares_on_a_dft_has_the_textbook_error():
    known, truth, _ = estimate(estimator="ls", pilots=16, pilot_power_dbm=10, pilot_noise_dbm=-90)
    error = (as_vectors(known) - as_vectors(truth)).abs().square().mean()
    assert float(error) == pytest.approx(1e-10 / 16, rel=0.03)  # Noise over power and pilots.


@pytest.mark.parametrize(
    ("bits", "surface"), [(1, "ideal"), (2, {"name": "ideal", "group": (1, 2)}), (1, TABLE)]
)
def test_patterns_use_the_states_and_groups_and_still_tell_the_channel(bits, surface):
    known, truth, link = estimate(bits, surface, estimator="ls", pilots=14, pilot_noise_dbm=-250)
    patterns, surface = known.pilots.patterns, link.surface
    assert (patterns[..., None] - link.response.states()).abs().amin(-1).max() < 1e-12
    first = surface.members(6)[:, 0]
    assert torch.equal(patterns, surface.spread(patterns[:, first], 6))
    phase = surface.spread(torch.rand(1, len(first), dtype=torch.float64), 6)
    found, true = (risbeam.ops.effective_channel(each, phase) for each in (known, truth))
    assert (found - true).norm() < 1e-5 * true.norm()


@pytest.mark.parametrize("estimator", ["lmmse", "mixture"])
def test_a_learning_estimators_error_is_orthogonal_and_below_that_of_least_squares(estimator):
    errors = {}
    for name in (estimator, "ls"):
        known, truth, _ = estimate(estimator=name, pilots=14, pilot_power_dbm=10)
        errors[name] = as_vectors(known) - as_vectors(truth), as_vectors(known)
    error, found = errors[estimator]
    assert error.norm() < 0.9 * errors["ls"][0].norm()
    assert (error.conj() * found).sum().abs() < 0.05 * error.norm() * found.norm()


def test_the_mixture_is_the_posterior_mean_of_its_own_model():
    generator, T, D = torch.Generator().manual_seed(0), 2, 3
    means, factors, patterns, heard = (
        torch.randn(shape, generator=generator, dtype=torch.cdouble)
        for shape in ((2, D), (2, D, 4), (T, D), (T,))
    )
    fitted = {"means": means, "factors": factors, "variances": torch.ones(2, D).double()}
    fitted |= {"modes": torch.eye(1) + 0j, "log_shares": torch.tensor([[1.0, 3.0]]).log()}
    fitted |= {"mean": torch.zeros(1, 0, D) + 0j, "covariance": torch.zeros(1, D, D) + 0j}
    fitted = {name: v.to(torch.cdouble) if v.is_complex() else v for name, v in fitted.items()}
    found = Mixture().estimate(Pilots(heard.view(1, T, 1, 1), patterns, 0.5, False), fitted)
    A, total, weight = patterns.numpy(), 0, 0
    for share, mean, F in zip((1, 3), means.numpy(), factors.numpy(), strict=True):
        C = F @ F.conj().T + np.eye(D)
        S, miss = A @ C @ A.conj().T + 0.5 * np.eye(T), heard.numpy() - A @ mean
        own = share * np.exp(-miss.conj() @ np.linalg.solve(S, miss)) / np.linalg.det(S)
        total, weight = (
            total + own * (mean + C @ A.conj().T @ np.linalg.solve(S, miss)),
            weight + own,
        )
    assert found.cascade.flatten().numpy() == pytest.approx(total / weight, rel=1e-5)


@pytest.mark.parametrize("estimator", ["lmmse", "mixture"])
def test_pilots_too_weak_to_hear_give_every_channel_the_same_estimate(estimator):
    known, truth, link = estimate(estimator=estimator, pilots=14, pilot_power_dbm=-200)
    assert as_vectors(known).std(0).max() < 1e-6 * as_vectors(truth).std(0).min()
    assert link.as_known.eta > 1 and link.as_known.csi.name == "imperfect"


@pytest.mark.slow
def test_a_fit_is_stored_and_coherence_scales_the_rates(run, store):
    words = "evaluate", *SMALL_DATA, *PILOTS, "method=random"
    whole, half = (each["metrics"] for each in run(*words, "csi.coherence=null,8"))
    assert half["test/wsr"] == pytest.approx(whole["test/wsr"] / 2) and 0 < whole["test/nmse"] < 1
    (fit,) = store.glob("estimators/*")
    written = fit.stat().st_mtime_ns
    (other,) = run(*words, "csi.pilots=6")
    assert [path.stat().st_mtime_ns for path in store.glob("estimators/*")] == [written]
    assert run("rerun", f"runs:/{other['run_id']}") == [other]


def test_a_users_estimator_learns_from_the_training_part_of_a_file(run, tmp_path):
    run("channels", *SMALL_DATA, "system.elements=6", "out=file.npz")

    class Mean:
        def fit(self, channels):
            np.save(tmp_path / "seen.npy", channels.G[:, 0, 0].numpy())
            return {"mean": risbeam.ops.cascade(channels).mean(0)}

        def estimate(self, pilots, fitted):
            return risbeam.CascadedChannels(fitted["mean"].expand(len(pilots.received), -1, -1, -1))

    risbeam.register_estimator("mean", Mean)
    (result,) = run("evaluate", "channels=file.npz", *PILOTS, "csi.estimator=mean", "method=random")
    rates = np.load(next(tmp_path.glob(f"store/artifacts/{result['run_id']}/*/test_rates.npy")))
    assert (len(rates), len(np.load(tmp_path / "seen.npy"))) == (4, 32)


@pytest.mark.parametrize(
    "model",
    ["model=idqnn", "model=idqnn_plus", f"model=from_pilots plugins=[{EXAMPLES}/pilot_network.py]"],
)
@pytest.mark.slow
def test_networks_train_on_pilots_and_their_checkpoints_score_the_same(run, model):
    (trained,) = run("train", *TINY, *PILOTS, *model.split())
    again = *SMALL_DATA, *model.split()[1:], f"checkpoint={trained['checkpoint']}"
    (tested,) = run("evaluate", *again)
    assert tested["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"])


@pytest.mark.slow
def test_tune_finds_the_number_of_pilots_for_a_method(run):
    words = "csi.coherence=100", "csi.pilots=choice(2,98)", "study.max_trials=2", "method=random"
    (result,) = run("tune", *SMALL_DATA, *PILOTS, *words)
    assert "checkpoint" not in result and "pilots=2" in result["name"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("csi.pilots=5", "a multiple of the 2 users"),
        ("csi.eta=0.1", "csi.eta must be 0 with csi=pilots"),
        ("csi.estimator=ls", "needs at least 100 pilots"),
        ("csi.coherence=30", "above csi.pilots"),
        ("csi.estimator=mixtur", "one of lmmse, ls, mixture"),
    ],
)
def test_bad_settings_name_their_cause(run, words, cause):
    with pytest.raises(risbeam.InputError, match=cause):
        run("evaluate", "csi=pilots", words)


@pytest.mark.slow
def test_the_authors_values_are_met(run):
    words = "evaluate", "system=jiang2021", "csi=pilots", "method=bcd", "data.test_samples=500"
    linear, mixture = run(*words, "csi.pilots=15", "csi.estimator=lmmse,mixture")
    assert linear["metrics"]["test/wsr"] == pytest.approx(3.361, rel=0.04)
    assert mixture["metrics"]["test/wsr"] > 4.861


def test_least_squares_on_two_states_has_the_textbook_error_too():
    known, truth, _ = estimate(1, estimator="ls", pilots=16, pilot_power_dbm=10)
    error = (as_vectors(known) - as_vectors(truth)).abs().square().mean()
    assert float(error) == pytest.approx(1e-11 / 16, rel=0.03)


def test_with_groups_the_error_is_that_of_their_sums():
    keys = {
        "surface": {"name": "ideal", "group": (1, 3), "columns": 3},
        "estimator": "ls",
        "pilots": 8,
    }
    known, truth, link = estimate(pilot_noise_dbm=-250, **keys)
    assert link.csi.metrics(known, truth, link)["nmse"].max() < 1e-9
    known, truth, link = estimate(**keys)
    told = link.csi.link_for_method(link, robust=True).eta * as_vectors(known).abs().square()
    # Two groups and a direct link, each with the noise over the power and the pilots.
    assert float(told.sum(-1).mean()) == pytest.approx(3 * 10**-11.5 / 8, rel=0.1)


@pytest.mark.slow
def test_an_augmented_estimate_is_the_estimate_of_the_channel_as_it_was(run, monkeypatch):
    seen, known = [], pilots.Pilots.known
    monkeypatch.setattr(
        pilots.Pilots,
        "known",
        lambda csi, truth, *rest: seen.append(truth) or known(csi, truth, *rest),
    )
    run("train", "model=unfolded", "model.power_spread_db=40", *PILOTS, *TINY)
    powers = torch.cat([truth.G.abs().square().mean((1, 2)) for truth in seen])
    other = torch.cat([truth.Hr.abs().square().mean((1, 2)) for truth in seen])
    assert (powers * other).max() < 100 * (powers * other).min()
