from dataclasses import replace

import pytest
import torch

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.scoring import score
from risbeam.physics.seeds import stream
from risbeam.training.fit import fit, initial_module
from tests.training.fitting import fit_in_steps, prepared


@pytest.mark.parametrize("eta", [0.0, 0.6])
def test_the_loss_is_minus_the_mean_wsr_plus_both_penalties(eta):
    training, splits = prepared(eta, (1.0, 0.5))
    module, channels = initial_module(training, splits).eval(), splits.train
    with torch.no_grad():
        x, W = module.network(channels)
        design = Design(module.network.quantizer.soft(x), W)
        truths = training.case.link.csi.truths(channels, 3, stream(0, "draws", 0))
        draws = [Channels(G, Hr) for G, Hr in zip(*truths.tensors, strict=True)]
        rates = sum(score(design, truth, Link(bits=None)).rates for truth in draws)
        rates = rates / len(draws)
        expected = sum(
            -0.3 * first - 0.7 * second + 2 * (max(0, 1 - first) + max(0, 0.5 - second))
            for first, second in rates.tolist()
        ) / len(rates) + 0.25 * float(module.network.quantizer.f_cons(x).mean())
        assert float(module.loss(channels)) == pytest.approx(expected, rel=1e-4)


def test_trials_that_differ_in_c_start_from_the_same_weights():
    training, splits = prepared()
    first, second, other = (
        initial_module(each, splits).network.backbone.output.weight
        for each in (training, training.with_c(30.0), replace(training, seed=1))
    )
    assert torch.equal(first, second) and not torch.equal(first, other)


@pytest.mark.slow
def test_a_fit_stopped_after_every_epoch_equals_an_undisturbed_one(tmp_path):
    # A rate this high stalls, so the decay and the early stop both fire.
    training, splits = prepared(0.3, max_epochs=90, patience=4, decay_patience=2, learning_rate=0.3)
    calm = fit(training, splits, tmp_path / "calm.pt", "calm", lambda history: None)
    assert len(calm.history) < 90 and calm.history[-1]["train/learning_rate"] < 0.3

    resumed = fit_in_steps(training, splits, tmp_path / "resumed.pt")
    assert resumed.history == calm.history
    torch.testing.assert_close(
        resumed.model.network.state_dict(), calm.model.network.state_dict(), rtol=0, atol=0
    )


def test_the_model_kept_is_that_of_the_lowest_validation_loss(tmp_path):
    training, splits = prepared(max_epochs=40, patience=3, learning_rate=0.3)
    fitted = fit(training, splits, tmp_path / "resume.pt", "kept", lambda history: None)
    best = min(fitted.history, key=lambda epoch: epoch["val/loss"])
    assert best is not fitted.history[-1]
    link = training.case.link
    wsr = score(fitted.model.solve(splits.validation, link, 0), splits.validation, link).wsr.mean()
    assert float(wsr) == pytest.approx(best["val/wsr_hard"])
