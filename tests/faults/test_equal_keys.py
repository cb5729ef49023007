"""Two jobs with an equal key have an equal result, whichever config key tells them apart."""

import random
import re

import pytest

from risbeam import InputError
from risbeam.keys.placement import leaves
from risbeam.launch.planning.plan import plan
from risbeam.launch.request import Request, session
from tests.running import FILE_DATA, TINY

FEW = (*FILE_DATA, "data.test_samples=10", "data.validation_samples=10", "data.test_draws=4")
PILOTS = ("csi=pilots", "csi.pilots=4", "csi.training_samples=50", "csi.robust=true")
WIDE = ("system.subcarriers=2", "system.user_antennas=2", "system.observers=1")
TRAINING = (*TINY, *FEW, "budget.train_samples=32", "budget.batch_size=16")
JOBS = [
    ("evaluate", *FEW, "method=bcd", *PILOTS),
    ("evaluate", *FEW, "csi.eta=0.2", "objective=min_rates", "qos.min_rates=[0.2,0.2]"),
    ("evaluate", *FEW, "method=gradient", "surface=active", "objective=energy_efficiency"),
    ("evaluate", *FEW, "method=gradient", "surface=star", "surface.behind=[2]"),
    ("evaluate", *FEW, "method=ao", "system=geometric", "surface=varactor"),
    ("evaluate", *FEW, "method=random", "system=geometric", *WIDE),
    ("evaluate", *FEW, "method=random", "system=guo2020", "csi=statistical", "csi.draws=2"),
    ("evaluate", *FEW[1:], "method=bcd", "channels=f.npz", *PILOTS),
    ("train", *TRAINING, "model=idqnn", "model.lambda=0.1", "qos.min_rates=[2,2]"),
    ("train", *TRAINING, "model=idqnn_plus", "csi.eta=0.2", "channels=f.npz"),
    ("train", *TRAINING, "model=unfolded", *PILOTS, "scheduler=step"),
    ("train", *TRAINING, "imitation.method=two_beams", "imitation.epochs=1"),
    ("search-c", *TRAINING, "study.max_trials=2"),
    ("calibrate", *TRAINING),
    ("tune", *TRAINING, "model.c=interval(1,9)", "study.max_trials=2"),
]
# These say where a result goes, or ask for none. The number of threads changes only the rounding.
PLACES = r"store|archive|out|tracking\..*|command|threads|study\.(workers|timeout)"


def other_values(value, draw):
    """Candidates for a key that has `value`, of which the first that is accepted is tried."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + draw.randint(1, 3), 2 * value, value - 1]
    if isinstance(value, float):
        return [round(value * draw.uniform(0.5, 0.9) + 0.01, 4), value + 1]
    if isinstance(value, list) and value and not isinstance(value[0], str):
        return [[other_values(each, draw)[0] for each in value]]
    texts = ["test", "ideal", "columns", "first", "cpu", "ls", "random", "constant", "cosine"]
    return [draw.randint(2, 3), 0.5, True, [1, 2], *texts]


def planned(composer, command, *words):
    (job,) = plan(Request.of(command, words, False, None), composer).jobs
    return job


@pytest.mark.parametrize("job", JOBS, ids=lambda job: " ".join([job[0], *job[-2:]]))
@pytest.mark.slow
def test_a_key_that_leaves_the_jobs_key_alone_leaves_its_result_alone(run, job):
    run("channels", *FILE_DATA, "out=f.npz")
    draw, silent, counted = random.Random(0), [], 0
    with session(None) as composer:
        base = planned(composer, *job)
        for key, value in leaves(base.config):
            for other in () if re.fullmatch(PLACES, key) else other_values(value, draw):
                word = f"{key}={other}".replace(" ", "")
                try:
                    changed = other != value and planned(composer, *job, *silent, word)
                except InputError:
                    continue
                if changed:
                    silent += [word] * (changed.key == base.key)
                    counted += changed.key != base.key
                    break
    assert counted >= 10 and silent
    (first,), (second,) = run(*job), run(*job, *silent, "fresh=again")
    assert first["run_id"] != second["run_id"]
    for name, value in first["metrics"].items():
        assert "seconds" in name or second["metrics"][name] == value, silent
