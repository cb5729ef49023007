"""A tiny training, and one that is stopped after every epoch."""

from risbeam.data.case import Case
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.networks.dqnn import DqnnSettings
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from risbeam.training.budget import Budget
from risbeam.training.fit import fit
from risbeam.training.spec import Training

SOURCE = DrawnSource(Scenario(4), DataSettings(validation_samples=30, test_samples=30))


def prepared(eta=0.0, min_rates=None, **budget):
    link = Link(eta=eta, weights=(0.3, 0.7), objective={"name": "wsr", "min_rates": min_rates})
    case = Case(SOURCE, link, shortfall_penalty=2.0)
    budget = Budget(**{"train_samples": 65, "batch_size": 32, "max_epochs": 6} | budget)
    training = Training(case, "idqnn", DqnnSettings(), budget, penalty=0.25, draws=3)
    return training, SOURCE.splits(budget.train_samples, link.csi)


def fit_in_steps(training, splits, path):
    seen, resumed = set(), None

    def stop_at_a_new_epoch(history):
        if len(history) not in seen:
            seen.add(len(history))
            raise InterruptedError

    while resumed is None:
        try:
            resumed = fit(training, splits, path, "resumed", stop_at_a_new_epoch)
        except InterruptedError:
            continue
    assert len(seen) == len(resumed.history)
    return resumed
