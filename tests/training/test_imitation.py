from dataclasses import replace

import pytest
import torch

from risbeam.physics.design import Design
from risbeam.report.build import report_sections
from risbeam.solvers.registry import register_solver
from risbeam.store.folder import Store
from risbeam.training.fit import fit, initial_module
from risbeam.training.imitation import Imitation
from tests.running import TINY
from tests.training.fitting import fit_in_steps, prepared


class Level:
    def __init__(self, phase=1.0):
        self.phase = phase

    def solve(self, channels, link, seed):
        W = torch.full((len(channels), 4, 2), 8**-0.5, dtype=torch.complex64)
        return Design(torch.full((len(channels), channels.elements), self.phase), W)


def test_the_loss_is_the_distance_from_the_teacher_and_then_the_rate():
    register_solver("level", Level)
    training, splits = prepared()
    pupil = replace(training, imitation=Imitation("level", {"phase": 2.0}, epochs=2))
    module = initial_module(pupil, splits).eval()
    with torch.no_grad():
        x, W = module.network(splits.train)
        arrows = (1j * module.network.quantizer.soft(x)).exp() - torch.tensor(2j).exp()
        expected = arrows.abs().square().mean() + (W - 8**-0.5).abs().square().sum() / len(W)
        module.history = [{}]
        assert float(module.loss(splits.train)) == pytest.approx(float(expected), rel=1e-5)
        module.history = [{}, {}]
        assert module.loss(splits.train) == initial_module(training, splits).eval().loss(
            splits.train
        )


def test_the_rate_drops_afterwards_and_a_resumed_fit_is_the_same(tmp_path):
    training, splits = prepared(max_epochs=4)
    training = replace(training, imitation=Imitation("two_beams", epochs=2, rate_share=0.1))
    calm = fit(training, splits, tmp_path / "calm.pt", "calm", lambda history: None).history
    rates = [epoch["train/learning_rate"] for epoch in calm]
    assert rates == pytest.approx([1e-3, 1e-3, 1e-4, 1e-4])
    assert calm[1]["train/loss"] < calm[0]["train/loss"]
    assert fit_in_steps(training, splits, tmp_path / "resumed.pt").history == calm


@pytest.mark.slow
def test_it_is_a_run_of_its_own_that_can_be_run_again(run, store):
    words = ("imitation.method=null,two_beams", "imitation.epochs=1", "+imitation.options.lean=0.3")
    plain, pupil = run("train", *TINY, *words)
    assert plain["run_id"] == run("train", *TINY)[0]["run_id"]
    assert plain["metrics"]["test/wsr"] != pupil["metrics"]["test/wsr"]
    assert run("rerun", f"runs:/{pupil['run_id']}")[0]["run_id"] == pupil["run_id"]
    (chart,) = report_sections(Store(store))[0].pictures
    assert [point.x for point in chart.points] == ["two_beams", "null"]
    assert "the first 1 imitating two_beams" in chart.caption


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("imitation.method=two_beams", "imitation.epochs must be below 2, the lesser of"),
        ("imitation.method=two_beams model=unfolded", "dqnn or idqnn with imitation.method"),
        ("imitation.method=twobeams imitation.epochs=1", "imitation.method=twobeams"),
        ("imitation.method=two_beams imitation.epochs=1 system.users=3", "2 for two_beams"),
    ],
)
def test_what_cannot_work_is_refused_before_any_training(risbeam, words, message):
    finished = risbeam("train", *TINY, *words.split(), "--dry-run")
    assert finished.code == 2 and message in finished.err


@pytest.mark.parametrize(("method", "refused"), [("null", True), ("null,two_beams", False)])
def test_settings_with_no_teacher_at_all_are_refused(risbeam, method, refused):
    words = (f"imitation.method={method}", "imitation.epochs=1", "--dry-run")
    finished = risbeam("train", "-m", *TINY, *words)
    assert finished.code == (2 if refused else 0)
    assert ("without imitation.method" in finished.out + finished.err) == refused
