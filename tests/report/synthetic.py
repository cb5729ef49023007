"""A store of made-up records, in which each job's WSR is whatever a test says."""

import itertools
from dataclasses import asdict

import numpy as np

from risbeam.keys.identity import key_of
from risbeam.report.build import report_sections
from risbeam.runs.names import as_params
from risbeam.store.folder import TEST_RATES, Store
from risbeam.store.records import FigureSet, JobRecord, JobResult, Manifest, PlannedJob, RunRecord
from risbeam.training.budget import Budget

SYSTEM = {"elements": 8, "antennas": 4, "users": 2, "direct": False, "bits": 2, "power_dbm": 5.0}
DEFAULTS = {f"system.{key}": value for key, value in SYSTEM.items()}
DEFAULTS |= {"csi.eta": 0.0, "system.rician_factor": 10.0, "seed": 0}
DEFAULTS |= {"objective": "wsr", "surface.name": "ideal"}
TRAINING = {"budget.name": "smoke", "budget.learning_rate": 1e-3, "model.c": 1.0}
AIMS = {"wsr": "test/wsr", "max_min": "test/min_rate", "min_power": "test/power_mw"}
OUTSIDE_SCENE = ("system.elements", "system.bits", "system.power_dbm")


def grid(axes):
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


class SyntheticStore:
    def __init__(self, root):
        self.store, self.clock = Store(root), itertools.count(1)
        self.store.create()

    def job(self, method, wsr, keys=(), version="", command=None, metrics=(), **study):
        """`wsr` None leaves it unfinished. `version` stands for `fresh`, or a plugin's code."""
        trained, keys = "dqnn" in method, dict(keys)
        config = DEFAULTS | (TRAINING if trained else {}) | keys
        budget = config.pop("budget", "smoke")
        scene = {k: v for k, v in config.items() if "system" in k and k not in OUTSIDE_SCENE}
        recipe = {k: v for k, v in config.items() if k.startswith(("budget", "optimizer"))}
        facts = {key: config[f"system.{key}"] for key in SYSTEM} | {
            "command": command or ("train" if trained else "evaluate"),
            "budget": budget,
            "method": method,
            "eta": config["csi.eta"],
            "seed": config["seed"],
            "weights": [0.5, 0.5],
            "scene": key_of(scene),
            "recipe": key_of(recipe | {"version": version}),
            "aim": AIMS.get(config.get("objective", "wsr"), "test/objective"),
            "csi": config.get("csi.name", "perfect"),
        }
        if trained:
            facts |= {"training": asdict(Budget(budget)), "c": config["model.c"], "lambda": 0.0}
            facts["training"]["max_epochs"] = config.get("budget.max_epochs", 1500)
            config["model.name"] = method.removesuffix("_plus")
        if study:
            study.setdefault("objectives", {"val/wsr_hard": "maximize"})
        key = key_of([method, config, budget, version, str(study)])
        if wsr is not None:
            self.save_run(key, wsr, config, metrics)
            self.store.save_job(key, JobRecord("done", 0.0, JobResult(key, **study)))
        return key, facts, keys

    def save_run(self, key, wsr, config=(), metrics=()):
        folder = self.store.artifacts(key)
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / TEST_RATES, np.full((4, 2), float(wsr)))
        tested = {
            "test/wsr": wsr,
            "test/unserved_share": 0.0,
            "test/rate_user_1": wsr,
            "test/rate_user_2": wsr,
        }
        params = as_params(dict(config))
        self.store.save_run(RunRecord(key, "a run", key, tested | dict(metrics), 0.0, params))

    def launch(self, jobs, name="mine", words="", typed=True, figures=None, shipped=False):
        planned = [
            PlannedJob(key, key, name, facts, keys if typed else {}) for key, facts, keys in jobs
        ]
        now = next(self.clock)
        command = f"risbeam sweep {name} note={now} {words}"
        sets = [FigureSet(name, [name], figures or {}, shipped=shipped)]
        self.store.save_manifest(Manifest(name, command, now, planned, figures=sets))

    def pictures(self):
        sections = report_sections(self.store)
        return {picture.name: picture for section in sections for picture in section.pictures}


def curves(chart):
    """Each series' values by x. No two points may claim one place."""
    found = {}
    for point in chart.points:
        series = found.setdefault(", ".join(filter(None, (point.series, point.row))), {})
        assert point.x not in series
        series[point.x] = point.y.value
    return found
