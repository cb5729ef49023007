"""The facts that place a job in a figure, recorded with its sweep."""

import functools
from dataclasses import asdict, replace
from typing import Any

from risbeam.data.case import Case
from risbeam.data.revisions import REVISIONS
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.extensions.targets import TARGET
from risbeam.jobs.job import Job
from risbeam.keys.identity import added, identity_of, key_of
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.names import DESIGNED_FOR, shown_params
from risbeam.runs.workspace import Workspace
from risbeam.training.spec import ADAM, Training

AXES = ("bits", "power_dbm", "eta")


def describe_job(job: Job, budget: str, workspace: Workspace) -> dict[str, Any]:
    """`scene` and `recipe` digest the problem and the method, so unlike jobs never share a curve.

    `variant` spells out the settings of the network or solver that are not its defaults, and `aim`
    is the metric that shows its objective. `revisions` are those of `known_revisions` that affect
    it, and `code` has a digest for each piece of the user's code, with what that read.
    """
    case, work, identity = job.case, job.work, job.work.identity()
    shape, link, scene = case.source.shape, case.link, _scene(case)
    unweighted = _scene(replace(case, link=replace(link, weights=None))) if link.weights else scene
    scenario = case.source.scenario if isinstance(case.source, DrawnSource) else None
    places = scenario.user_positions if isinstance(scenario, Scenario) else None
    is_papers = bool(scenario) and scene == _papers_scene(case.source.data, places)
    facts: dict[str, Any] = {
        **{"command": job.command, "budget": budget, "seed": work.seed, **shape.sizes},
        "users": case.users,
        **{axis: getattr(link, axis) for axis in AXES},
        "weights": [float(weight) for weight in link.weight_list(case.users)],
        "aim": f"test/{link.objective.metric}",
        "csi": link.csi.name,
        "states": link.surface.states_text,
        "site": bool(scenario and scenario.site),
        "scene": key_of(workspace.as_stored(scene)),
        "unweighted_scene": key_of(workspace.as_stored(unweighted)),
        "paper_scene": is_papers and not places,
        "fixed_users": places if is_papers else None,  # If they are all that differs from it.
        "revisions": identity.get("revisions", []),
        "known_revisions": [*REVISIONS],
        "code": workspace.code_keys(job.identity()),
    }
    if isinstance(work, Evaluation):
        # A method from elsewhere has another file for each point of its curve.
        recipe = {key: value for key, value in work.method.identity().items() if key != "solution"}
        facts["method"], variant = work.method.label, shown_params(work.method.changed_options())
    else:
        recipe, variant = _recipe(work, identity), shown_params(_changed_training_settings(work))
        facts |= {"method": work.label, "c": work.c, "lambda": work.penalty}
        facts["training"] = asdict(work.budget)
    if job.plan:
        facts |= {"max_trials": job.plan.max_trials, "study_name": job.plan.settings.name}
        facts["log_keys"] = [k for k, own in job.plan.space.items() if getattr(own, "log", False)]
    if job.command == "train":
        facts["trained_at"] = [work.case.source.shape.elements, work.case.link.power_dbm]
        if (users := work.case.users) != case.users:
            recipe["trained_for_users"], variant = users, f"{variant} trained at K={users}"
        if job.design_for != "actual":
            recipe["design_for"] = job.design_for
    facts["variant"] = (variant + DESIGNED_FOR[recipe.get("design_for", "actual")]).strip()
    return facts | {"recipe": key_of(workspace.as_stored(recipe) | {"fresh": workspace.fresh})}


def _scene(case: Case) -> dict[str, Any]:
    """Its identity without the paper's axes. Archives hold its digest, so it must not change."""
    scene = case.identity()
    scene["link"] = {key: value for key, value in scene["link"].items() if key not in AXES}
    if case.link.csi.shown_draws:  # How many a method sees is a choice of the method.
        scene["link"]["csi_model"] = case.link.csi.name
    if isinstance(case.source, DrawnSource):
        if isinstance(scenario := case.source.scenario, Scenario):
            scene["scenario"] = identity_of(scenario) | {"elements": None}
        else:
            scene["scenario"]["options"] = scene["scenario"]["options"] | {"elements": None}
            scene["scenario"].pop("draws", None)  # A digest of channels, which follow N.
    return scene


@functools.lru_cache(maxsize=16)
def _papers_scene(data: DataSettings, places: Any) -> dict[str, Any]:
    return _scene(Case(DrawnSource(Scenario(user_positions=places), data), Link()))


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


def _recipe(training: Training, identity: dict[str, Any]) -> dict[str, Any]:
    network = identity["network"] | ({"c": None} if training.network.has_steepness else {})
    shared = {key: identity[key] for key in ("budget", "plugin")}
    return {"network": network, "draws": training.draws} | shared | added(training)
