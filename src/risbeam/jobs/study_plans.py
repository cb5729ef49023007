"""From the config of `search-c`, `calibrate` or `tune` to the plan of its study."""

from typing import Any

from optuna.distributions import CategoricalDistribution

from risbeam.config.editing import copy_of, set_value
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import parse
from risbeam.config.search_space import parse_enqueued, parse_search_space
from risbeam.errors import require
from risbeam.jobs.building import Variants, build_evaluation
from risbeam.keys.placement import leaves, within
from risbeam.runs.names import note_on
from risbeam.runs.single import Work
from risbeam.studies.c_search import CSearch
from risbeam.studies.calibration import Calibration
from risbeam.studies.inner_studies import study_base
from risbeam.studies.options import StudySettings
from risbeam.studies.plan import Plan
from risbeam.studies.tuning import Tuning
from risbeam.training.spec import Training


def build_plan(config: JobConfig, study: StudySettings, variants: Variants) -> Plan:
    command = config.command
    if command == "tune":
        return _tuning(config, study, variants)
    training = _studied_training(config)
    require(training.case.link.bits is not None, "system.bits", f"1 to 4 for {command}", None)
    training = study_base(training, study)
    quantizer = training.network.stored().get("quantizer")
    if command == "search-c":
        require(training.model == "dqnn", "model", "dqnn for search-c", training.model)
        require(training.has_quantizer, "model.quantizer", "one with a c for search-c", quantizer)
        return CSearch(training, study)
    require(training.model == "idqnn", "model", "idqnn for calibrate", training.model)
    has_f_cons = training.network.has_f_cons(training.case.source.shape, training.case.link)
    require(has_f_cons, "model.quantizer", "one with an f_cons for calibrate", quantizer)
    has_c = training.c is not None or not training.has_quantizer
    require(has_c, "model.c", "a number for calibrate", None)
    # A preset states a lambda so that `train` needs no study.
    is_open = training.penalty is None or training.label != training.model
    require(is_open, "model.lambda", "null for calibrate", training.penalty)
    return Calibration(training, study)


def _studied_training(config: JobConfig) -> Training:
    expected = f"actual for {config.command}, which tests on the surface that it trains for"
    require(config.design_for == "actual", "design_for", expected, config.design_for)
    return config.training


def _tuning(config: JobConfig, study: StudySettings, variants: Variants) -> Tuning:
    overrides = [parse(override) for override in study.space]
    groups = list(variants[0]["values"]) if variants else []
    space = parse_search_space(
        [override for override in overrides if override.key not in groups], bool(groups)
    )
    for group in groups:
        choices = dict.fromkeys(variant["values"][group] for variant in variants)
        space[group] = CategoricalDistribution(list(choices))
    new_keys = {override.key for override in overrides if override.mark}
    tunes_method = study.of_method or any(within(key, "method") for key in space)
    of_some_choices = {key for variant in variants for key, _ in leaves(variant["config"])}

    def configure(values: dict[str, Any]) -> Work:
        tree = copy_of(config.config)
        absent: set[str] = set()
        if groups:
            chosen = {group: values.get(group) for group in groups}
            variant = next((each for each in variants if each["values"] == chosen), None)
            require(variant is not None, ", ".join(groups), "among the choices", chosen)
            assert variant is not None
            tree = copy_of(variant["config"])
            absent = of_some_choices - {key for key, _ in leaves(variant["config"])}
        for key in (key for key in values if key not in groups and key not in absent):
            set_value(tree, key, values[key], new=key in new_keys)
        note = note_on(values, tree["model"]["name"])
        tree["note"] = " ".join(filter(None, [tree["note"], note]))
        trial = config.with_tree(tree)
        return build_evaluation(trial, validated=True) if tunes_method else _studied_training(trial)

    return Tuning(space, configure, study, [parse_enqueued(line, space) for line in study.enqueue])
