"""All that knows what earlier releases stored. Other code sees today's records only.

A store is migrated when it is opened. Each step is an atomic write that is safe to repeat, and the
marks come last, so a killed migration starts again. An archive, and a store that may only be read,
are migrated in memory.
"""

import os
import re
import shlex
import shutil
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from risbeam.files.atomic import atomic_path, write_bytes, write_text
from risbeam.locations import SWEEPS
from risbeam.store import locks, uses
from risbeam.store.folder import CHECKPOINT, RECORDS, Store
from risbeam.store.mlflow_database import KEY_TAG
from risbeam.store.models import CHOSEN_TAG, CONDA_ENV, MODEL_FOLDER, write_model
from risbeam.store.params import typed_params
from risbeam.store.records import (
    DEFAULT_EXPERIMENT,
    FigureSet,
    JobRecord,
    Manifest,
    PlannedJob,
    RunBackup,
    RunRecord,
    as_json,
)

# By the kinds in `RECORDS`, and then by the names that they are kept under.
Records = dict[str, dict[str, Any]]

# What the first release meant, which had no such keys.
IMPLIED_PARAMS = {"surface.name": "ideal", "objective": "wsr"}
AIMS = {"wsr": "wsr", "min_rates": "wsr", "max_min": "min_rate", "min_power": "power_mw"}
# The paper's sweep files, known by what no override can take away: their commands, and some keys.
_CURVES = "train evaluate", "system.bits study.power_dbm train_at.elements"
PAPERS = {
    **dict.fromkeys(("wsr_vs_power", "wsr_vs_elements", "wsr_vs_eta"), _CURVES),
    **dict.fromkeys(("wsr_vs_power_imperfect", "wsr_vs_elements_imperfect"), _CURVES),
    "c_search": ("search-c train", "system.bits system.elements model.c"),
    "lambda_calibration": ("calibrate", "system.bits study.max_trials"),
    "convergence": ("train", "system.bits study.power_dbm model"),
    "claim_evidence": ("train evaluate", "system.weights csi.eta model.c"),
    "long_trainings": ("train", "budget.max_epochs train_at.power_dbm"),
    "fixed_users": ("train evaluate", "system.user_positions imitation.method"),
    "presets": ("train evaluate search-c calibrate", "budget.max_epochs train_at.elements"),
    "ablation": ("train evaluate", "model.features model.one_user"),
}


def migrate(store: Store) -> Records:
    """Bring `store` up to date, and return the records that could not be written there."""
    if _is_current(store):
        return {}
    if not os.access(store.root, os.W_OK):
        return upgraded(_records(store), store.root.parent)
    with locks.hold(store.lock_path("store")):
        if _is_current(store):  # Another process has done it meanwhile.
            return {}
        old = _records(store)
        new = upgraded(old, store.root.parent)
        for kind in ("runs", "jobs"):
            for key in (key for key in new[kind] if new[kind][key] != old[kind][key]):
                _rewrite(store, kind, key, new[kind][key])
        if not store.header().get("migrated"):
            for key, anchor in old["study_names"].items():
                store.write("study_names", key, replace(anchor, inherited=True))
        _add_uses(store, new)
        _add_backups(store, new)
        _save_models_again(store, new)
        _upgrade_resume_files(store)
        for name in filter(_is_old, new["sweeps"]):
            store.write("sweeps", new["sweeps"][name].record_name, new["sweeps"][name])
            store.record_path("sweeps", name).unlink()
        store.save_header()
    return {}


def upgraded(records: Records, folder: Path | None = None) -> Records:
    """As risbeam writes them today. The sweeps may have been launched from `folder`."""
    sweeps = records["sweeps"]
    planned = {job.key: job for manifest in sweeps.values() for job in manifest.jobs}
    runs = {key: _run(run) for key, run in records["runs"].items()}
    jobs = {key: _job(job, planned.get(key)) for key, job in records["jobs"].items()}
    tested = {key: runs.get(job.outcome.run) for key, job in jobs.items() if job.outcome}
    manifests = {
        name: replace(
            manifest,
            jobs=[_planned(job, tested.get(job.key)) for job in manifest.jobs],
            figures=_sweep_files(manifest, folder),
        )
        for name, manifest in sweeps.items()
        if _is_old(name)
    }
    return records | {"runs": runs, "jobs": jobs, "sweeps": sweeps | manifests}


def _is_current(store: Store) -> bool:
    """An earlier release may have launched jobs here since the store was migrated."""
    names = (name for name in store.record_keys("sweeps") if _is_old(name))
    return store.header().get("migrated", False) and not any(store.read("sweeps", n) for n in names)


def _is_old(manifest_name: str) -> bool:
    """Its name did not yet tell its sweep file, as `Manifest.record_name` does."""
    return "-" not in manifest_name


def _records(store: Store) -> Records:
    runs = {run.key: run for run in store.run_records()}  # Also those whose record is damaged.
    return {kind: runs if kind == "runs" else store.all(kind) for kind in RECORDS}


def _rewrite(store: Store, kind: str, key: str, record: Any) -> None:
    """Its date stays, as it orders the runs."""
    path = store.record_path(kind, key)
    written, text = path.stat().st_mtime_ns, as_json(record)
    if kind == "runs" and store.artifacts(record.run_id).exists():
        write_bytes(store.copy_path(record), text)
    with atomic_path(path) as scratch:
        scratch.write_bytes(text)
        os.utime(scratch, ns=(written, written))


def _run(run: RunRecord) -> RunRecord:
    model = run.params.get("model.name", "")
    model += "_plus" if re.split("[ /]", run.name)[0] == f"{model}_plus" else ""
    experiments = run.experiments or [DEFAULT_EXPERIMENT]
    params = IMPLIED_PARAMS | run.params
    return replace(run, params=params, experiments=experiments, model=run.model or model)


def _job(job: JobRecord, planned: PlannedJob | None) -> JobRecord:
    if not (outcome := job.outcome):
        return job
    if trials := outcome.trials:
        ended_early = planned and len(trials) < planned.facts.get("max_trials", 0)
        reason = "no value was left to try" if ended_early else None
        outcome = replace(
            outcome,
            trials=[replace(t, runs=t.runs or [*filter(None, [t.run])]) for t in trials],
            objectives=outcome.objectives or {"val/wsr_hard": "maximize"},
            stop_reason=outcome.stop_reason or reason or f"it has all its {len(trials)} trials",
        )
    return replace(job, outcome=outcome, experiments=job.experiments or [DEFAULT_EXPERIMENT])


def _planned(job: PlannedJob, run: RunRecord | None) -> PlannedJob:
    """With the facts that the report did not yet ask for."""
    if not job.facts:  # Its file could not be read.
        return job
    keys = IMPLIED_PARAMS | job.keys | (typed_params(run) if run else {})
    facts = {
        "aim": f"test/{AIMS.get(keys['objective'], 'objective')}",
        "csi": keys.get("csi.name") or ("imperfect" if job.facts.get("eta") else "perfect"),
        "states": None,
        "site": keys.get("system.name") == "geometric" and "system.ris.azimuth_deg" in keys,
    }
    if keys["surface.name"] == "table":
        states = (keys.get(f"surface.{key}") or () for key in ("gain_db", "phase_deg"))
        facts["states"] = "{} dB at {}°".format(*("/".join(f"{v:g}" for v in s) for s in states))
    return replace(job, facts=facts | job.facts)


def _sweep_files(manifest: Manifest, folder: Path | None) -> list[FigureSet]:
    """One for each, with its path where that can be found, and marked if it is risbeam's."""
    if not (parts := [*dict.fromkeys(job.part for job in manifest.jobs if job.part)]):
        return manifest.figures
    typed = Path(shlex.split(manifest.command)[2])
    # In a checkout, risbeam's own files are those in sweeps/.
    own = typed.stem if typed.parent.name not in ("", "sweeps") else None
    papers = {part for part in parts if part != own and _is_papers(part, manifest.jobs)}
    if papers == {*parts} and not own and (SWEEPS / f"{manifest.name}.yaml").exists():
        papers.add(manifest.name)
    places = [folder / typed.parent, folder / "sweeps" / typed.parent] if folder else []
    places += [] if own or typed.suffix or manifest.name in PAPERS else [SWEEPS]
    paths = (place / f"{manifest.name}{typed.suffix or '.yaml'}" for place in places)
    path = next((str(path.resolve()) for path in paths if os.path.isfile(path)), None)  # noqa: PTH113
    found = [FigureSet(manifest.name, [*dict.fromkeys([manifest.name, *parts])], {}, path)]
    found += [FigureSet(part, [part], {}) for part in parts if part != manifest.name]
    return [
        replace(each, shipped=each.sweep in papers or _is_shipped(each.path))
        for each in manifest.figures or found
    ]


def _is_shipped(path: str | None) -> bool:
    folder = Path(path or "").parent
    return folder == SWEEPS.resolve() or folder.match("risbeam/shipped/sweeps")


def _is_papers(part: str, jobs: list[PlannedJob]) -> bool:
    commands, keys = (set(words.split()) for words in PAPERS.get(part, ("", "")))
    jobs = [job for job in jobs if job.part == part]
    typed = {key for job in jobs for key in job.keys}  # The first release recorded none.
    return {job.facts.get("command") for job in jobs} == commands and (not typed or keys <= typed)


def _add_uses(store: Store, records: Records) -> None:
    """Releases up to 28327e6 noted no uses. A job whose studies are not known may need any."""
    runs, studies = records["runs"], {key: set[str]() for key in records["studies"]}
    labels = {key: uses.base_key(run.trial) for key, run in runs.items() if run.trial}
    for key, study in labels.items():
        studies.setdefault(study, set()).add(key)
    unnoted = {key for key in studies if not uses.uses_path(store, key).exists()} - {uses.DELETED}
    facts = {job.key: job.facts for each in records["sweeps"].values() for job in each.jobs}
    lists = {}
    for key, job in records["jobs"].items():
        if not unnoted or uses.uses_path(store, key).exists():
            continue
        used = {labels[run] for run in uses.all_uses(store, [key]) & labels.keys()}
        if not (job.outcome and (known := facts.get(key))):
            used |= unnoted
        elif known["command"] in ("train", "tune") and known["method"] in ("dqnn", "idqnn"):
            # The studies that find c and lambda have no names.
            left_open = None in (known["c"], known["lambda"])
            used |= unnoted - records["study_names"].keys() if left_open else set()
        lists[key] = used | {*filter(None, [job.outcome and job.outcome.study_run_id])}
    # Whole, and the studies' last, since a missing list is what shows that work is left.
    for key, used in (lists | {key: studies[key] for key in unnoted}).items():
        write_text(uses.uses_path(store, key), "\n".join(sorted(used)))


def _add_backups(store: Store, records: Records) -> None:
    """Releases up to 28327e6 made none, so the records stand in for what MLflow held."""
    runs, parents, winners = records["runs"], {}, {}
    for key, study in records["studies"].items():
        parents[key] = study.run_id
        # A calibration's pre-training is never its answer.
        if trials := [t for t in study.trials if t.run and t.params.get("lambda") != 0]:
            aim = "objective" if "val/objective_hard" in trials[0].metrics else "wsr"
            winners[study.run_id] = max(
                (t.metrics.get(f"val/{aim}_hard", 0), t.run) for t in trials
            )[1]
    # The first release kept a study's run only with its jobs. A later study may share its trials.
    for job in sorted(records["jobs"].values(), key=lambda job: job.started):
        if job.outcome and job.outcome.trials:
            winners[job.outcome.study_run_id] = job.outcome.run
            if (last := runs.get(job.outcome.trials[-1].run)) and last.trial:
                parents.setdefault(uses.base_key(last.trial), job.outcome.study_run_id)

    def back_up(run_id: str, key: str, name: str, run: RunRecord, tags: dict[str, str]) -> None:
        if store.artifacts(run.run_id).exists() and not store.backup_path(run_id).exists():
            ended = int(1000 * store.record_path("runs", run.key).stat().st_mtime)
            shown = run.experiments[0], run.params, tags | {KEY_TAG: f"{store.id}/{key}"}
            store.save_backup(RunBackup(run_id, name, *shown, ended, ended))

    for run in runs.values():
        tags = {"risbeam.kind": "train" if run.has_checkpoint else "evaluate"}
        if run.trial:
            tags = {"risbeam.kind": "trial", "risbeam.trial": run.trial}
            if parent := parents.get(uses.base_key(run.trial)):
                tags["mlflow.parentRunId"] = parent
        back_up(run.run_id, run.key, run.name, run, tags)
    for key, run_id in parents.items():
        if key != uses.DELETED and (best := runs.get(winners.get(run_id, ""))):
            tags = {"risbeam.kind": "study", CHOSEN_TAG: best.run_id}
            back_up(run_id, key, f"study that chose {best.name}", best, tags)


def _save_models_again(store: Store, records: Records) -> None:
    """The first release saved no MLflow models, and MLflow could not serve those of the next."""
    # Of finished runs only, since a worker may be saving that of any other.
    for artifacts in (store.artifacts(run.run_id) for run in records["runs"].values()):
        saved = all((artifacts / MODEL_FOLDER / name).exists() for name in ("MLmodel", CONDA_ENV))
        if (artifacts / CHECKPOINT).exists() and not saved:
            write_model(artifacts)
    shutil.rmtree(store.root / "wheels", ignore_errors=True)


def _upgrade_resume_files(store: Store) -> None:
    """The first release did not keep them as Lightning's checkpoints."""
    for path in store.root.glob("unfinished/*/resume.pt"):
        if b"pytorch-lightning_version" in path.read_bytes():
            continue
        import torch

        from risbeam.files.writing import save_tensors

        try:
            old = torch.load(path, map_location="cpu", weights_only=True)
            checkpoint = {
                "pytorch-lightning_version": metadata.version("pytorch-lightning"),
                "state_dict": {f"network.{name}": part for name, part in old["weights"].items()},
                "optimizer_states": [old["optimizer"]],
                "lr_schedulers": [],
                "risbeam": {"history": old["history"], "best_weights": old["best_weights"]},
            }
        except Exception:  # A damaged file is the concern of its job, and not of all the store.
            continue
        save_tensors(path, checkpoint)
