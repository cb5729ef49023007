"""The manual cannot drift: its reference is current, its links hold, and its commands run."""

import json
import os
import re
import runpy
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import risbeam as package
from risbeam.launch.request import Request
from risbeam.locations import CONF
from risbeam.store.folder import Store
from tests.running import EXAMPLES, finish, start, wait_until
from tests.servers import risbeam_ui

ROOT = Path(__file__).parents[2]
RUNNABLE = [ROOT / "README.md", ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/guides/*.md"))]
RATES = Path(__file__).with_name("rates")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
REFERENCE = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))
FEW_CHANNELS = {"data.test_samples": 20, "data.validation_samples": 4}
SHORT_TRAINING = {"budget.train_samples": 16, "budget.batch_size": 8, "budget.max_epochs": 2}


def test_the_reference_is_what_the_source_says():
    for page, contents in REFERENCE["pages"]().items():
        assert page.read_text(encoding="utf-8") == contents, "run `make reference`"


def test_every_key_is_explained_somewhere():
    explained, keys = set(), set()
    for path in (path for path in CONF.rglob("*.yaml") if path.parent.name != "recipe"):
        group = "" if path.parent.name in ("conf", "launcher") else path.parent.name
        for key, _, comment in REFERENCE["entries"](path, group):
            keys.add(key := re.sub(r"\.(ris_user|ap_user)\.", ".ap_ris.", key))
            explained |= {key} if comment else set()
    assert keys - explained == set() and len(keys) > 150


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("[wideband]", "system=geometric system.subcarriers=4"),
        ("[pilots]", "csi=pilots"),
        ("`surface=star`", "surface=star surface.behind=[2]"),
        ("`objective=secrecy`", "system=geometric system.observers=1 objective=secrecy"),
    ],
)
def test_the_commands_refuse_what_the_table_of_methods_leaves_empty(row, words, risbeam):
    lines = (ROOT / "docs/reference/methods.md").read_text(encoding="utf-8").splitlines()
    head, cells = (next(x for x in lines if key in x).split("|") for key in ("| problem", row))
    for choice in (
        "method=gradient",
        "method=search",
        "method=bcd",
        "model=dqnn",
        "model=dqnn_plus",
    ):
        group, name = choice.split("=")
        cell = next(c for title, c in zip(head, cells, strict=True) if f"`{name}`" in title)
        command = "train" if group == "model" else "evaluate"
        finished = risbeam(command, choice, *words.split(), "--dry-run")
        assert finished.code == (0 if cell.strip() else 2), choice


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.stem
)
def test_links_and_pictures_exist(page):
    """MkDocs checks the anchors, but neither the README nor pictures in HTML."""
    text = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]+)', text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def made_small(command, words):
    """Fewer channels, epochs and trials. All else is as the page has it."""
    keys = dict(FEW_CHANNELS) if command in ("evaluate", "channels", "trace") else {}
    if command in ("train", "tune", "sweep"):
        keys = FEW_CHANNELS | SHORT_TRAINING
    if command == "tune":
        keys["study.max_trials"] = 3
    if "csi=pilots" in words or "pilots" in words:
        keys["csi.training_samples"] = 100
    return [*words, *(f"{key}={value}" for key, value in keys.items())]


def with_run_id(text):
    if "runs:/RUN_ID" not in text or not Path("mlruns/store.json").exists():
        return text
    return text.replace(
        "RUN_ID", next(r.run_id for r in Store("mlruns").runs() if r.has_checkpoint)
    )


def interrupt(words, folder):
    before, log = len(Store("mlruns").runs()), folder / "interrupted.log"
    words = [*made_small(words[0], words[1:]), "study.max_trials=8", f"store={folder}/mlruns"]
    process = start(["tune", *words], log)
    wait_until(lambda: len(Store("mlruns").runs()) > before)
    os.kill(process.pid, signal.SIGINT)
    assert finish(process) == 128 + signal.SIGINT


def rates_in(folder):
    """The mean WSR of each solver's run in the store, and of each solution that was written.

    Networks are left out: a training of a few steps magnifies a processor's rounding.
    """
    table = package.results(folder / "mlruns") if (folder / "mlruns/store.json").exists() else {}
    by_solver = "method.name" in table and "test/wsr" in table
    rates = (
        list(table["test/wsr"][table["method.name"].notna() & table["checkpoint"].isna()])
        if by_solver
        else []
    )
    for path in (*folder.glob("*.npz"), *folder.glob("*.mat")):
        arrays = np.load(path) if path.suffix == ".npz" else scipy.io.loadmat(path)
        rates += [arrays["wsr"].mean()] if "wsr" in arrays else []
    return sorted({float(f"{rate:.4g}") for rate in rates if not np.isnan(rate)})


def run_line(line, risbeam, folder):
    program, *words = shlex.split(with_run_id(line), comments=True)
    if (program, *words) == ("make", "run"):
        recipe = subprocess.check_output(["make", "--dry-run", "-C", ROOT, "run"], text=True)
        commands = re.findall(r"^\.venv/bin/(risbeam .*)", recipe, re.MULTILINE)
        assert commands
        for command in commands:
            run_line(command, risbeam, folder)
    elif (program, *words) == ("make", "test"):
        assert "\nmake test\n" in (ROOT / ".ci" / "run").read_text()
    elif "press Ctrl-C" in line:
        interrupt(words, folder)
    elif words == ["ui"]:
        with risbeam_ui(folder / "mlruns", folder) as server:
            assert server.get("/")
    else:
        if words[0] == "delete" and " " in words[1]:
            words[1] = " ".join(made_small(words[1].split()[0], words[1].split()))
        finished = risbeam(*words)
        assert (program, finished.code) == ("risbeam", 0), f"{line}\n{finished.err}"


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_every_block_runs(page, risbeam, store, tmp_path, monkeypatch):
    """A block that starts with a file's name is that file. Python blocks share their variables.

    The rates that a page's examples give are kept in `rates`, so that none changes unnoticed.
    """
    found = set()
    store.rename(tmp_path / "mlruns")
    (tmp_path / "examples").symlink_to(EXAMPLES)
    whole, variables = Request.of, {"__name__": "page"}
    monkeypatch.setattr(
        Request, "of", lambda c, words, *rest: whole(c, made_small(c, words), *rest)
    )
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text.removeprefix(named[0]), encoding="utf-8")
        elif language == "python":
            exec(with_run_id(text), variables)
        else:
            assert language == "sh", f"this block neither runs nor names its file:\n{text}"
            for line in text.replace("\\\n", "").splitlines():
                run_line(line, risbeam, tmp_path)
        found.update(rates_in(tmp_path))
    if os.environ.get("RECORD_RATES"):
        RATES.mkdir(exist_ok=True)
        (RATES / f"{page.stem}.json").write_text(json.dumps(sorted(found)) + "\n")
    # Another processor rounds otherwise, and that may flip a phase. An interruption adds trials.
    expected = json.loads((RATES / f"{page.stem}.json").read_text())
    missing = [rate for rate in expected if not np.isclose([*found], rate, rtol=0.02).any()]
    assert not missing, f"if the page's examples have changed, set RECORD_RATES=1; found {found}"
