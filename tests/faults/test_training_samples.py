"""No test holds a sample that the network learned from."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam as package
from risbeam import InputError
from tests.running import FILE_DATA, TINY

TRAINING = (*TINY[4:], "model=dqnn_plus", "note=null")


@pytest.fixture
def file(run):
    run("channels", *FILE_DATA, "data.test_samples=100", "out=f.npz")
    return "channels=f.npz"


def wsr(result):
    return result["metrics"]["test/wsr"]


def test_a_checkpoint_is_scored_on_the_test_part_of_its_file(run, file):
    (trained,) = run("train", *TRAINING, file)
    checkpoint = f"checkpoint={shutil.copy(trained['checkpoint'], 'copy.pt')}"
    # The same samples under another name, and in another precision.
    np.savez("g.npz", **{name: np.load("f.npz")[name].astype(complex) for name in ("G", "Hr")})
    for channels in (file, "channels=g.npz"):
        assert wsr(*run("evaluate", checkpoint, channels)) == pytest.approx(wsr(trained))
    # The file holds the scenario's own test channels.
    for words in ((file, "split=all"), (file, "data.seed=1"), FILE_DATA):
        with pytest.raises(InputError, match="learned from"):
            run("evaluate", checkpoint, *words)
    assert run("evaluate", checkpoint, file, "data.test_samples=5")
    with pytest.raises(InputError, match=r"data\.seed"):
        run("train", *TINY[4:], checkpoint.replace("checkpoint", "init"), file, "data.seed=1")
    run("channels", *FILE_DATA, "data.seed=1", "out=other.npz")
    assert "test split" not in run("evaluate", checkpoint, "channels=other.npz")[0]["name"]


@pytest.mark.slow
def test_a_larger_test_set_than_the_training_held_out_is_refused(run, file):
    (trained,) = run("train", *TRAINING, file, "data.test_samples=4")
    tested = "evaluate", f"checkpoint={trained['checkpoint']}", file
    with pytest.raises(InputError, match=r"data\.test_samples"):
        run(*tested)
    assert wsr(*run(*tested, "data.test_samples=4")) == pytest.approx(wsr(trained))


@pytest.mark.slow
def test_samples_are_known_in_another_order_or_scale_and_as_a_cascade(run, file):
    (trained,) = run("train", *TRAINING, file, "data.test_samples=7")
    G, Hr = (np.load("f.npz")[name] for name in ("G", "Hr"))
    np.savez("turned.npz", G=G[:, ::-1], Hr=Hr[..., ::-1])
    np.savez("scaled.npz", G=3 * G, Hr=Hr)
    np.savez("cascade.npz", cascade=np.einsum("lkn,lnm->lnkm", Hr, G))
    for name in ("turned", "scaled", "cascade"):
        with pytest.raises(InputError, match=r"learned from .* data\.test_samples=7"):
            run("evaluate", f"checkpoint={trained['checkpoint']}", f"channels={name}.npz")


@pytest.mark.slow
def test_what_the_first_training_saw_passes_on_through_init(run, file):
    run("channels", *FILE_DATA, "data.seed=1", "out=other.npz")
    (first,) = run("train", *TRAINING, file)
    (second,) = run("train", *TINY[4:], f"init={first['checkpoint']}", "channels=other.npz")
    with pytest.raises(InputError, match="learned from"):
        run("evaluate", f"checkpoint={second['checkpoint']}", file, "split=all")


@pytest.mark.slow
def test_a_checkpoint_without_digests_is_known_by_its_run_or_refused(run, file):
    (trained,) = run("train", *TRAINING, file, "data.seed=1")
    contents = torch.load(path := trained["checkpoint"])
    del contents["learned_from"]
    for place in (path, "alone.pt"):
        torch.save(contents, place)
    assert wsr(*run("evaluate", f"checkpoint={path}", file, "data.seed=1")) == wsr(trained)
    with pytest.raises(InputError, match="learned from"):
        run("evaluate", f"checkpoint={path}", file)
    with pytest.raises(InputError, match="split=test"):
        run("evaluate", "checkpoint=alone.pt", file)
    assert run("evaluate", "checkpoint=alone.pt", file, "split=all")


@pytest.mark.parametrize("learner", ["train model=dqnn_plus", "evaluate method=random csi=pilots"])
@pytest.mark.slow
def test_one_sweep_scores_all_its_jobs_on_the_same_samples(run, file, learner):
    shared = " ".join([file, *TINY[4:]])
    Path("both.yaml").write_text(f"shared: [{shared}]\njobs: [{learner}, evaluate method=bcd]")
    _, swept = run("sweep", "both.yaml")
    (alone,) = run("evaluate", "method=bcd", file, "split=test")
    assert swept["run_id"] == alone["run_id"]
    assert wsr(*run("evaluate", "method=bcd", file)) != wsr(alone)


@pytest.mark.slow
def test_copies_of_test_samples_are_left_out_of_the_training(run, file):
    links = {name: np.load("f.npz")[name] for name in ("G", "Hr")}
    np.savez("twice.npz", **{name: np.tile(gains[:50], (2, 1, 1)) for name, gains in links.items()})
    (trained,) = run("train", *TRAINING, "budget.train_samples=80", "channels=twice.npz")
    checkpoint = f"checkpoint={trained['checkpoint']}"
    assert wsr(*run("evaluate", checkpoint, "channels=twice.npz")) == pytest.approx(wsr(trained))
    assert 40 <= len(torch.load(trained["checkpoint"])["learned_from"]) <= 45


def test_a_scenario_that_picks_from_a_short_list_cannot_be_trained_on(run, file):
    pool = package.load_channels("f.npz")[:5]

    def listed(samples, generator):
        return pool[torch.randint(5, (samples,), generator=generator)]

    package.register_scenario("listed", listed)
    with pytest.raises(package.RisbeamError, match="repeats its test samples"):
        run("train", *TRAINING, "system=listed")


@pytest.mark.slow
def test_a_file_with_errors_is_the_scenario_with_errors(run, file):
    words = "method=bcd", "csi.eta=0,1", "data.test_draws=8"
    drawn = run("evaluate", *words, *FILE_DATA, "data.test_samples=100")
    read = run("evaluate", *words, file)
    assert [*map(wsr, read)] == pytest.approx([*map(wsr, drawn)], rel=1e-4)
    assert wsr(read[1]) < 0.8 * wsr(read[0])
