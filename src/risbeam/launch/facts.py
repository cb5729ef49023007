"""The facts that place a job in a figure, recorded with its sweep."""

from dataclasses import asdict
from typing import Any

from risbeam.config.jobs import EvaluateJob, Job, StudyJob, TrainJob
from risbeam.physics.link import Link
from risbeam.physics.scenario import Scenario
from risbeam.runs.names import shown_params
from risbeam.runs.workspace import Workspace
from risbeam.store.records import key_of
from risbeam.training.source import DrawnSource
from risbeam.training.spec import Case, Training

AXES = ("bits", "power_dbm", "eta")


def job_facts(job: Job, budget: str, workspace: Workspace) -> dict[str, Any]:
    """`scene` and `recipe` digest all else, so that unlike jobs never share a curve.

    `variant` spells out the settings of the network or solver that are not its defaults.
    """
    case = job.case
    shape, link = case.source.shape, case.link
    facts: dict[str, Any] = {
        "command": job.command,
        "budget": budget,
        **shape._asdict(),
        **{axis: getattr(link, axis) for axis in AXES},
        "weights": link.user_weights(shape.users).tolist(),
        "scene": key_of(_scene(case)),
        "paper_scene": _is_papers(case),
    }
    if isinstance(job, EvaluateJob):
        recipe = job.method.identity()
        facts |= {"method": job.method.label, "seed": job.seed}
        facts["variant"] = shown_params(job.method.changed_options())
    else:
        training = job.training
        recipe = _recipe(training)
        facts |= {
            "method": training.model,
            "variant": shown_params(_changed_network_settings(training)),
            "seed": training.seed,
            "c": training.c,
            "lambda": training.penalty,
            "training": asdict(training.budget),
        }
        if isinstance(job, StudyJob):
            facts["max_trials"] = job.plan.max_trials
        if isinstance(job, TrainJob):
            trained = training.case
            facts["trained_at"] = [trained.source.shape.elements, trained.link.power_dbm]
    return facts | {"recipe": key_of(recipe | {"fresh": workspace.fresh})}


def _scene(case: Case) -> dict[str, Any]:
    scene = case.identity()
    scene["link"] = {key: value for key, value in scene["link"].items() if key not in AXES}
    if isinstance(case.source, DrawnSource):
        scene["scenario"] = asdict(case.source.scenario) | {"elements": None}
    return scene


def _is_papers(case: Case) -> bool:
    source = case.source
    if not isinstance(source, DrawnSource):
        return False
    return _scene(case) == _scene(Case(DrawnSource(Scenario(), source.data), Link()))


def _changed_network_settings(training: Training) -> dict[str, Any]:
    settings, defaults = asdict(training.network), asdict(type(training.network)())
    options = settings.pop("backbone_options", {})
    return {k: v for k, v in settings.items() if k != "c" and v != defaults[k]} | options


def _recipe(training: Training) -> dict[str, Any]:
    identity = training.identity()
    network = identity["network"] | {"c": None}
    return {"network": network, "draws": training.draws} | {
        key: identity[key] for key in ("budget", "plugin")
    }
