"""A search over any keys of a training, or of a classical method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from optuna import Study
from optuna.distributions import CategoricalDistribution, distribution_to_json
from optuna.trial import FrozenTrial

from risbeam.errors import InputError, require
from risbeam.keys.identity import added
from risbeam.runs.names import shown_params
from risbeam.runs.single import Work
from risbeam.store.records import JobResult, TrialRecord
from risbeam.studies import spaces
from risbeam.studies.conditions import ConditionalSpace
from risbeam.studies.inner_studies import open_settings, resolve_c_and_lambda
from risbeam.studies.options import Sampler, StudySettings
from risbeam.studies.plan import Plan, study_title
from risbeam.studies.pruners import build_pruner
from risbeam.studies.samplers import ResumableSampler
from risbeam.studies.spaces import Params, Space
from risbeam.training.spec import Training

DEFAULT_TRIALS = 20
MOST_CHECKED_CHOICES = 16


class Tuning(Plan):
    """`configure` turns values for the keys of `space` into the work that they describe."""

    kind = "tune"
    independent = True

    def __init__(
        self,
        space: Space,
        configure: Callable[[Params], Work],
        settings: StudySettings,
        enqueued: Sequence[Params] = (),
    ) -> None:
        self.configure = configure
        self.enqueued = enqueued
        space = dict(sorted(space.items()))
        self._conditions = conditions = ConditionalSpace(space, configure)
        self._extremes = [end for key in space for end in conditions.extremes(key)]
        luck = "fixed in a study, which would only find the luckiest channels; see study.seeds"
        require("data.seed" not in space, "data.seed", luck, "searched")
        averaged = bool(settings.seeds) and "seed" in space
        require(not averaged, "study.seeds", "null to search seed", "set")
        fixed = "fixed in a study, whose trials it ranks"
        require("objective" not in space, "objective", fixed, "searched")
        # What the config holds for a searched key plays no part, so it must not name the study.
        super().__init__(configure(conditions.lowest), settings, space, DEFAULT_TRIALS)
        self._check_enqueued()
        pruner = settings.chosen_pruner
        prunable = isinstance(self.base, Training) or pruner == "none"
        require(prunable, "study.pruner", "none for a method, which has no epochs", pruner)
        build_pruner(settings, max_epochs=1)
        self._sampler = ResumableSampler(settings, self.base.seed, space, conditions.read, enqueued)

    @property
    def title(self) -> str:
        base = replace(self.base, case=replace(self.base.case, note=""))
        subject = base.model if isinstance(base, Training) else base.method.label
        return f"{study_title(self.kind, base)} {subject} over {', '.join(self.space)}"

    def extremes(self) -> list[Work]:
        return self._extremes

    def example(self) -> Params:
        return self._conditions.read(super().example())

    def identity(self) -> dict[str, Any]:
        space = {key: distribution_to_json(values) for key, values in self.space.items()}
        sampler = self.settings.optuna_sampler
        study = {"sampler": sampler, "pruning": self.settings.pruning, "space": space}
        # A setting may matter at one end alone, as csi.draws does for a range of eta from 0.
        ends = [
            end.identity() | (open_settings(end, self._inner) if isinstance(end, Training) else {})
            for end in self._extremes
        ]
        return {"ends": ends, "study": study | added(self.settings)}

    def propose(self, study: Study, trial: FrozenTrial) -> Params:
        return self._sampler.propose(study, trial)

    def work(self, params: Params) -> Work:
        work = self.configure(params)
        if self.configure(self._conditions.lowest).identity() != self.base.identity():
            raise InputError("a file that this study reads changed while it ran; run it again")
        return work

    def prepare(self, work: Work, outcome_of: Callable[[Plan], JobResult]) -> Work:
        if not isinstance(work, Training):
            return work
        return resolve_c_and_lambda(work, self._inner, outcome_of)

    def can_express(self, params: Params) -> bool:
        try:
            self.configure(params)
        except InputError:
            return False
        return True

    def stop_reason(self, trials: Sequence[TrialRecord]) -> str | None:
        tried = [trial.params for trial in trials if trial.state != "waiting"]
        return "every value has been tried" if self._sampler.is_spent(tried) else None

    def _check_enqueued(self) -> None:
        self.check_room([])
        for line, params in zip(self.settings.enqueue, self.enqueued, strict=True):
            # A line that leaves a choice open could get one that does not read its values.
            listed: Space = {
                key: values
                for key, values in self.space.items()
                if key not in params and isinstance(values, CategoricalDistribution)
            }
            for others in islice(spaces.points(listed), MOST_CHECKED_CHOICES):
                point = self._conditions.lowest | others | params
                read = self._conditions.read(point)
                if unread := params.keys() - read.keys():
                    drawn = {key: others[key] for key in read if key in others}
                    choices = f" with {shown_params(drawn)}" if drawn else ""
                    raise InputError(
                        f"study.enqueue: {line!r} would not read {', '.join(sorted(unread))}"
                        f"{choices}; give the line a choice that does, or leave that key out"
                    )

    @property
    def _inner(self) -> StudySettings:
        """For a search of c within a trial, which this study's size and sampler do not change."""
        asked = self.settings.sampler
        sampler: Sampler = asked if asked in ("tpe", "factors") else "algorithm1"
        return replace(self.settings, max_trials=None, sampler=sampler, sampler_options={})
