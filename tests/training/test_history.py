import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from risbeam.training.budget import Budget
from risbeam.training.history import best_epoch, is_finished, next_learning_rate


def history(losses):
    return [{"val/loss": loss} for loss in losses]


def test_the_papers_schedule():
    rates = [next_learning_rate(history([1.0] * epochs), Budget()) for epochs in (20, 21, 41, 400)]
    assert rates == pytest.approx([1e-3, 8e-4, 6.4e-4, 5e-5])


@given(st.lists(st.integers(0, 6), max_size=40))
@pytest.mark.slow
def test_plateau_agrees_with_pytorchs_scheduler(losses):
    optimizer = torch.optim.SGD([torch.zeros(1)], lr=1e-3)
    scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(
        optimizer, factor=0.5, patience=2, threshold=0, min_lr=5e-5
    )
    for loss in losses:
        scheduler.step(loss)
    ours = next_learning_rate(history(losses), Budget(decay_factor=0.5, decay_patience=3))
    assert ours == pytest.approx(optimizer.param_groups[0]["lr"])


def test_cosine_is_half_way_at_half_time():
    budget = Budget(schedule="cosine", max_epochs=4, min_learning_rate=0)
    assert next_learning_rate(history([1, 1]), budget) == pytest.approx(5e-4)


def test_stopping_counts_from_the_best_epoch():
    losses = [3, 1, *[2] * 49]
    assert best_epoch(history([*losses, 1])) == 1
    assert not is_finished(history(losses), Budget())
    assert is_finished(history([*losses, 1]), Budget())
    assert is_finished(history([3, 2, 1]), Budget(max_epochs=3))
