"""Making Optuna's study ready to go on: after its deletion, or with new ranges under its name."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from optuna.distributions import check_distribution_compatibility
from optuna.trial import FrozenTrial, TrialState

from risbeam.errors import InputError
from risbeam.keys.identity import key_of
from risbeam.runs.workspace import Workspace
from risbeam.store.records import StudyAnchor, StudyRecord
from risbeam.store.trials import SharedStudy
from risbeam.studies import spaces
from risbeam.studies.plan import Plan, as_record

log = logging.getLogger(__name__)


def check_name_is_free(plan: Plan, workspace: Workspace) -> None:
    """A name goes on with new ranges, but not with trials that mean something else."""
    anchor = plan.settings.name and workspace.store.read("study_names", plan.key(workspace))
    if not anchor:
        return
    edited = any(
        anchor.code.get(name, now) != now for name, now in plan.code_keys(workspace).items()
    )
    if edited or (
        plan.can_express(anchor.params) and anchor.digest != _digest(plan, anchor.params, workspace)
    ):
        raise InputError(
            f"study.name={plan.name} is taken by a study that differs in more than its ranges: in "
            "a fixed key, in your own code, or in code_version; undo that, or choose another name"
        )
    record = workspace.store.study(plan.key(workspace))
    tried = [trial.params for trial in record.trials] if record else []
    spaces.covering(plan.space, tried)
    plan.check_room(tried)


def make_ready(plan: Plan, shared: SharedStudy, workspace: Workspace, run_id: str) -> None:
    """Call it within the study's turn."""
    store = workspace.store
    if plan.settings.name:
        check_name_is_free(plan, workspace)
        lowest = {key: spaces.ends(values)[0] for key, values in plan.space.items()}
        earlier = store.read("study_names", shared.key)
        code = (earlier.code if earlier else {}) | plan.code_keys(workspace)
        anchor = StudyAnchor(lowest, _digest(plan, lowest, workspace), code)
        store.write("study_names", shared.key, anchor)
    trials, record = shared.requeue_abandoned(), store.study(shared.key)
    plan.check_room([trial.params for trial in trials if trial.state.is_finished()])
    if _must_be_refilled(plan, trials):
        if any(trial.state == TrialState.RUNNING for trial in trials):
            raise InputError(f"study {plan.name} is running with other ranges; let it end first")
        ended = [as_record(trial) for trial in trials if trial.state.is_finished()]
        record = record or StudyRecord([], run_id, [])
        if len(ended) > len(record.trials):
            # First, so that a kill from here on loses no trial.
            store.write("studies", shared.key, record := replace(record, trials=ended))
        shared.empty()
        trials = []
    elif record and len(trials) < len(record.trials):
        log.info("%s: rebuilding the study from its finished runs", plan.name)
    if record:
        shared.study.add_trials(plan.as_trials(record.trials)[len(trials) :])


def _must_be_refilled(plan: Plan, trials: Sequence[FrozenTrial]) -> bool:
    """Optuna refuses a trial whose choices are not those of the earlier ones.

    An interrupted trial whose values the ranges no longer hold is dropped in the same way.
    """
    for trial in (trial for trial in trials if trial.state == TrialState.WAITING):
        ranges = {key: values for key, values in plan.space.items() if key in trial.params}
        if not spaces.contains(ranges, trial.params):
            return True
    space = spaces.covering(plan.space, (trial.params for trial in trials))
    try:
        for trial in trials:
            for key in trial.distributions.keys() & plan.space.keys():
                check_distribution_compatibility(trial.distributions[key], space[key])
    except ValueError:
        return True
    return False


def _digest(plan: Plan, params: spaces.Params, workspace: Workspace) -> str:
    works = [work.identity() for work in plan.works(params)]
    identity = {"kind": plan.kind, "works": works, "objectives": list(plan.objectives)}
    return key_of(workspace.as_stored(identity))
