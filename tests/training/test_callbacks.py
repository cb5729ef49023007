"""Lightning's own callbacks, and a user's that set the rate or log odd names."""

import inspect
from pathlib import Path

import pytest
from pytorch_lightning import Callback, callbacks

from risbeam import InputError
from risbeam.store.folder import Store
from risbeam.training.callbacks import REFUSED
from tests.running import TINY

OPTIONS = {"EarlyStopping": "monitor=val/loss", "GradientAccumulationScheduler": "scheduling={0:2}"}
OPTIONS |= {"OnExceptionCheckpoint": "dirpath=.", "Timer": "duration=00:01:00:00"}
ABSTRACT = ("Callback", "Checkpoint", "ProgressBar", "BaseFinetuning")
NAMES = [
    n for n in callbacks.__all__ if inspect.isclass(getattr(callbacks, n)) and n not in ABSTRACT
]


def as_words(name):
    options = [f"_target_=pytorch_lightning.callbacks.{name}", *filter(None, [OPTIONS.get(name)])]
    return [f"callbacks.{name.lower()}.{option}" for option in options]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_each_of_lightnings_callbacks_works_or_is_refused_by_name(run, name):
    if name in REFUSED:
        with pytest.raises(InputError, match=f"{name} cannot be used"):
            run("train", *TINY, *as_words(name))
    else:
        (result,) = run("train", *TINY, *as_words(name))
        saved = Path(result["checkpoint"]).parent.glob("checkpoints/*.ckpt")
        assert result["metrics"]["test/wsr"] > 0 and any(saved) == (name == "ModelCheckpoint")


class Halving(Callback):
    def on_train_epoch_end(self, trainer, pl_module):
        pl_module.log_dict({"grad/": 1.0, "../up//a:b": 2.0})
        if trainer.current_epoch:
            trainer.optimizers[0].param_groups[0]["lr"] /= 2


def test_a_callback_keeps_its_rate_and_its_names_are_mended(run, store):
    words = (f"callbacks.own._target_={__name__}.Halving", "budget.schedule=cosine")
    (result,) = run("train", *TINY, *words, "budget.max_epochs=4", "budget.min_learning_rate=0")
    rates = [epoch["train/learning_rate"] for epoch in Store(store).runs()[0].history]
    second = 1e-3 * (1 + 0.5**0.5) / 2
    assert rates == pytest.approx([1e-3, second, second / 2, second / 4])
    assert (result["metrics"]["grad"], result["metrics"]["__/up/a_b"]) == (1, 2)
