"""The facts that place a job in a figure, recorded with its sweep."""

import functools
from dataclasses import asdict, replace
from typing import Any

from risbeam.data.case import Case
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.extensions.targets import TARGET
from risbeam.jobs.kinds import Job, StudyJob, TrainJob
from risbeam.keys.identity import added, identity_of, key_of
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.names import DESIGNED_FOR, shown_params
from risbeam.runs.workspace import Workspace
from risbeam.training.spec import ADAM, Training

AXES = ("bits", "power_dbm", "eta")


def describe_job(job: Job, budget: str, workspace: Workspace) -> dict[str, Any]:
    """`scene` and `recipe` digest all else, so that unlike jobs never share a curve.

    `variant` spells out the settings of the network or solver that are not its defaults.
    """
    case = job.case
    shape, link = case.source.shape, case.link
    scene = _scene(case)
    unweighted = _scene(replace(case, link=replace(link, weights=None))) if link.weights else scene
    facts: dict[str, Any] = {
        "command": job.command,
        "budget": budget,
        **shape._asdict(),
        **{axis: getattr(link, axis) for axis in AXES},
        "weights": link.user_weights(shape.users).tolist(),
        "scene": key_of(workspace.as_stored(scene)),
        "paper_scene": _is_papers(case, scene),
        "fixed_users": _fixed_users(case),
        "unweighted_scene": key_of(workspace.as_stored(unweighted)),
    }
    work = job.work
    if isinstance(work, Evaluation):
        # A method from elsewhere has another file for each point of its curve.
        recipe = {key: value for key, value in work.method.identity().items() if key != "solution"}
        facts |= {"method": work.method.label, "seed": work.seed}
        facts["variant"] = shown_params(work.method.changed_options())
    else:
        recipe = _recipe(work)
        facts |= {
            "method": work.label,
            "variant": shown_params(_changed_training_settings(work)),
            "seed": work.seed,
            "c": work.c,
            "lambda": work.penalty,
            "training": asdict(work.budget),
        }
    if isinstance(job, StudyJob):
        facts |= {"max_trials": job.plan.max_trials, "study_name": job.plan.settings.name}
    if isinstance(job, TrainJob):
        facts["trained_at"] = [work.case.source.shape.elements, work.case.link.power_dbm]
        if (users := work.case.source.shape.users) != shape.users:
            recipe["trained_for_users"] = users
            facts["variant"] = f"{facts['variant']} trained at K={users}".strip()
        if job.design_for != "actual":
            recipe["design_for"] = job.design_for
    if (design_for := recipe.get("design_for")) is not None:
        facts["variant"] = f"{facts['variant']}{DESIGNED_FOR[design_for]}".strip()
    return facts | {"recipe": key_of(workspace.as_stored(recipe) | {"fresh": workspace.fresh})}


def _scene(case: Case) -> dict[str, Any]:
    scene = case.identity()
    scene["link"] = {key: value for key, value in scene["link"].items() if key not in AXES}
    if isinstance(case.source, DrawnSource):
        scenario = case.source.scenario
        if isinstance(scenario, Scenario):
            scene["scenario"] = identity_of(scenario) | {"elements": None}
        else:
            scene["scenario"]["options"] = scenario.options | {"elements": None}
    return scene


def _is_papers(case: Case, scene: dict[str, Any]) -> bool:
    return isinstance(case.source, DrawnSource) and scene == _papers_scene(case.source.data)


@functools.lru_cache(maxsize=16)
def _papers_scene(data: DataSettings) -> dict[str, Any]:
    return _scene(Case(DrawnSource(Scenario(), data), Link()))


def _fixed_users(case: Case) -> list[list[float]] | None:
    """The users' places, if they are all that differs from the paper's scenario."""
    source = case.source
    if not isinstance(source, DrawnSource) or not isinstance(source.scenario, Scenario):
        return None
    if not (places := source.scenario.user_positions):
        return None
    anywhere = replace(source.scenario, user_positions=None)
    drawn = replace(case, source=replace(source, scenario=anywhere))
    return [*map(list, places)] if _is_papers(drawn, _scene(drawn)) else None


def _changed_training_settings(training: Training) -> dict[str, Any]:
    changed = training.network.changed()
    for name, value in added(training).items():
        if name == "optimizer":
            changed[name] = value[TARGET].rpartition(".")[2].lower()
            changed |= {k: v for k, v in value.items() if k != TARGET and v != ADAM.get(k)}
        elif name == "scheduler":
            changed[name] = value.get("name") or value[TARGET].rpartition(".")[2]
            changed |= {f"{name}.{k}": v for k, v in value.items() if k not in (TARGET, "name")}
        elif name == "init":
            changed[name] = value["sha256"][:8]
        elif name == "imitation":
            changed |= {name: value.pop("method"), **value.pop("options", {}), **value}
        elif name != "own_code":
            changed[name] = "+".join(value) if name == "callbacks" else value
    return changed


def _recipe(training: Training) -> dict[str, Any]:
    identity = training.identity()
    network = identity["network"] | ({"c": None} if training.network.has_steepness else {})
    shared = {key: identity[key] for key in ("budget", "plugin")}
    return {"network": network, "draws": training.draws} | shared | added(training)
