"""These run where PyTorch sees a CUDA GPU, and skip elsewhere."""

import pytest
import torch

import risbeam
from risbeam.training.progress import Progress
from tests.running import TINY

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
MODELS = ["model=dqnn", "model=idqnn model.lambda=0.3", "model=idqnn_plus", "model=unfolded"]


@pytest.mark.parametrize("problem", ["csi.eta=0", "csi.eta=0.3", "surface=varactor"])
@pytest.mark.parametrize("model", MODELS)
def test_a_gpu_trains_as_the_cpu_does_and_its_checkpoint_needs_none(run, model, problem):
    words = *TINY, *model.split(), problem
    (on_cpu,) = run("train", *words, "device=cpu")
    torch.cuda.reset_peak_memory_stats()
    (on_gpu,) = run("train", *words, "device=cuda", "fresh=gpu")
    assert torch.cuda.max_memory_allocated() > 0
    assert on_gpu["metrics"]["val/loss"] == pytest.approx(on_cpu["metrics"]["val/loss"], rel=0.05)
    network = risbeam.load_model(on_gpu["checkpoint"]).network
    assert {weights.device.type for weights in network.parameters()} == {"cpu"}


def test_a_training_on_a_gpu_goes_on_after_an_interrupt(run, monkeypatch):
    words, save = (*TINY, "device=cuda", "budget.max_epochs=3"), Progress.on_train_epoch_end
    (whole,) = run("train", *words)

    def interrupted(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Progress, "on_train_epoch_end", interrupted)
        run("train", *words, "fresh=cut")
    (resumed,) = run("train", *words, "fresh=cut")
    assert resumed["metrics"] == pytest.approx(whole["metrics"], rel=1e-3)
