"""A plugin behaves like a lab's code: it has helpers, it is edited, and its runs keep a copy."""

import math
import shutil
import sys
from pathlib import Path

import pytest

from risbeam import InputError
from tests.running import TINY

# One user, one antenna and one element, so that the rate is log2(1 + gain^2) at 0 dB.
SCENARIO = """
import torch, risbeam
{imports}
def draw(samples, generator):
    {late}
    ones = torch.ones(samples, 1, 1, dtype=torch.complex64)
    return risbeam.Channels(1e-3 * gain() * ones, 1e-3 * ones)
risbeam.register_scenario({name!r}, draw)
"""
FLAT = ("method=random", "system.power_dbm=0", "system.noise_dbm=-120", "data.test_samples=3")
IMPORT = "from gains import gain"


def write_lab(folder, gain, name="flat", imports=IMPORT, late=""):
    folder.mkdir(exist_ok=True)
    (folder / "gains.py").write_text(f"def gain():\n    return {gain}\n")
    (folder / f"{name}.py").write_text(SCENARIO.format(name=name, imports=imports, late=late))
    return folder / f"{name}.py"


def gain_of(result):
    return pytest.approx(math.sqrt(2 ** result["metrics"]["test/wsr"] - 1), rel=1e-4)


def reformat(*paths):
    for path in paths:
        text = path.read_text().replace("(samples, ", "(\n    samples,  # How many.\n    ")
        path.write_text(f'"""A docstring."""\n\n# A comment.\n{text}\n\n')


@pytest.mark.parametrize("how", [{}, {"imports": "", "late": IMPORT}], ids=["top", "late"])
@pytest.mark.slow
def test_an_edit_to_a_helper_is_new_work_and_a_comment_is_not(run, tmp_path, how):
    plugin = write_lab(tmp_path / "lab", 2, **how)
    words = ("evaluate", f"plugins=[{plugin}]", "system=flat", *FLAT)
    (first,) = run(*words)
    write_lab(tmp_path / "lab", 3, **how)
    assert (gain_of(first), gain_of(run(*words)[0])) == (2, 3)
    write_lab(tmp_path / "lab", 2, **how)
    reformat(*plugin.parent.glob("*.py"))
    assert run(*words) == [first]


EVERY_KIND = """
import torch, risbeam
from parts.values import VALUE
class Solver:
    def solve(self, channels, link, seed): ...
class Descent(torch.optim.SGD): ...
def draw(samples, generator):
    return risbeam.Channels(*(torch.ones(samples, *s) * 1e-3 for s in ((4, 2), (2, 4))))
risbeam.register_solver("mine", Solver)
risbeam.register_backbone("mine", lambda inputs, outputs: torch.nn.Linear(inputs, outputs))
risbeam.register_model("mine", lambda shape, link: torch.nn.Linear(1, 1))
risbeam.register_loss("mine", lambda rates, weights: -rates.sum())
risbeam.register_scenario("mine", draw)
risbeam.register_objective("mine", lambda outcome: outcome.rates.sum(-1))
risbeam.register_surface("mine", lambda phase: torch.exp(1j * phase))
risbeam.register_csi("mine", lambda channels, link, generator: channels)
"""
USES = [
    "evaluate method=mine",
    "train model=mine",
    "train model.backbone=mine",
    "calibrate model.backbone=mine",
    "train model=idqnn model.loss=mine",
    "train optimizer._target_=lab.Descent",
    "search-c system=mine",
    "train model=idqnn objective=mine",
    "train surface=mine",
    "train csi=mine",
]


@pytest.mark.slow
def test_every_kind_of_part_counts_by_the_helpers_of_its_helpers(key_of_job, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "values.py").write_text("from .deeper import VALUE")
    (tmp_path / "lab.py").write_text(EVERY_KIND)

    def keys(deeper):
        (tmp_path / "parts" / "deeper.py").write_text(deeper)
        return [key_of_job(*use.split(), "plugins=[lab.py]") for use in (*USES, "train")]

    first, edited = keys("VALUE = 1"), keys("VALUE = 2")
    assert [use for use, a, b in zip((*USES, "train"), first, edited, strict=True) if a == b] == [
        "train"
    ]
    reformat(tmp_path / "lab.py")
    assert keys("VALUE = (\n    1  # One.\n)") == first


@pytest.mark.slow
def test_two_plugins_may_each_have_a_helper_of_one_name(run, store, tmp_path):
    plugins = write_lab(tmp_path / "a", 2, "one"), write_lab(tmp_path / "b", 3, "two")
    listed = "plugins=[{},{}]".format(*plugins)
    results = run("evaluate", listed, "system=one,two", *FLAT)
    again = [run("rerun", f"runs:/{result['run_id']}", "fresh=again")[0] for result in results]
    assert [*map(gain_of, results + again)] == [2, 3, 2, 3]
    write_lab(tmp_path / "a", 2, "one", imports="", late=IMPORT)
    with pytest.raises(InputError, match=r"one\.py imports gains inside a function"):
        run("evaluate", listed, "system=one", *FLAT)


@pytest.mark.parametrize("as_module", [False, True])
@pytest.mark.slow
def test_a_run_is_done_again_from_its_copy(run, store, tmp_path, importable, as_module):
    table = "float(open(__file__.replace('gains.py', '') + 'gain.txt').read())"
    plugin = write_lab(importable if as_module else tmp_path / "lab", table)
    (plugin.parent / "gain.txt").write_text("5")
    (plugin.parent / "unused.py").write_text("")
    listed = f"plugins=[{'flat' if as_module else plugin}]"
    (first,) = run("evaluate", listed, "system=flat", *FLAT)
    for path in plugin.parent.glob("*.py"):
        path.unlink()
    artifacts = store / "artifacts" / first["run_id"] / "artifacts"
    kept = {path.name for path in artifacts.glob("plugins/*")}
    assert kept == {"flat.py", "gains.py", "risbeam_origins.json"}
    assert str(tmp_path) not in (artifacts / "config.yaml").read_text()
    assert run("rerun", f"runs:/{first['run_id']}") == [first]
    moved = Path(shutil.move(artifacts, tmp_path / "downloaded"))
    (anew,) = run("rerun", moved / "config.yaml", "fresh=again")
    assert anew["run_id"] != first["run_id"] and gain_of(anew) == 5
    saved = store / "artifacts" / anew["run_id"] / "artifacts" / "config.yaml"
    earlier = (moved / "config.yaml").read_text().replace("h: null", "h: again")
    assert saved.read_text() == earlier.rstrip() + " fresh=again\n"


@pytest.mark.parametrize("launcher", ["launcher=parallel", "hydra/launcher=submitit_local"])
@pytest.mark.slow
def test_workers_import_helpers_and_log_metrics(run, tmp_path, launcher):
    plugin = write_lab(tmp_path / "lab", 2, imports="", late=IMPORT)
    metric = "risbeam.register_metric('snr', lambda outcome: 2 ** outcome.rates[..., 0] - 1)"
    plugin.write_text(plugin.read_text() + metric)
    words = ("evaluate", "plugins=[lab/flat.py]", "system=flat", *FLAT)
    words += ("seed=0,1" if "parallel" in launcher else f"hydra.sweep.dir={tmp_path}/jobs",)
    elsewhere = run(*words, "metrics=[snr]", launcher)
    assert [result["metrics"]["test/snr"] for result in elsewhere][-1] == pytest.approx(4, 1e-4)
    assert run(*words, "metrics=[snr]") == elsewhere


@pytest.mark.slow
def test_a_named_study_goes_on_after_a_comment_but_not_after_an_edit(run, tmp_path):
    plugin = tmp_path / "losses.py"
    text = "import risbeam\nrisbeam.register_loss('own', lambda rates, weights: -{}*rates.mean())"
    plugin.write_text(text.format(1))
    words = ("tune", *TINY, "plugins=[losses.py]", "model.loss=choice(wsr,own)", "study.name=s")
    (first,) = run(*words, "study.max_trials=1")
    reformat(plugin)
    (extended,) = run(*words, "study.max_trials=2")
    assert extended["trials"][:-1] == first["trials"]
    plugin.write_text(text.format(2))
    with pytest.raises(InputError, match=r"study\.name=s is taken .* your own code"):
        run(*words, "study.max_trials=2")


@pytest.mark.slow
def test_a_version_label_counts_only_for_a_users_code(key_of_job, tmp_path):
    write_lab(tmp_path, 2)
    words = ("evaluate", "plugins=[flat.py]", *FLAT)
    labels = [key_of_job(*words, "system=flat", f"code_version={label}") for label in (1, 1, 2)]
    assert labels[0] == labels[1] != labels[2]
    assert key_of_job(*words, "code_version=1") == key_of_job("evaluate", *FLAT)


def test_a_built_in_name_cannot_be_taken(run, tmp_path):
    with pytest.raises(InputError, match="built-in"):
        run("evaluate", f"plugins=[{write_lab(tmp_path, 2, 'geometric')}]")


@pytest.mark.parametrize(
    "imports",
    [
        "import importlib; gain = importlib.import_module('.gains', 'lab').gain",
        "gain = __import__('la' + 'b.gains').gains.gain",
        "from lab import *; gain = gains.gain",
        "import runpy; gain = runpy.run_path('lab/gains.py')['gain']",
    ],
)
@pytest.mark.slow
def test_a_helper_counts_however_it_is_loaded(run, tmp_path, imports):
    results = []
    for gain in (2, 3, 2):
        plugin = write_lab(tmp_path / "lab", gain, imports=imports)
        (tmp_path / "lab" / "__init__.py").write_text("__all__ = ['gains']")
        plugin = plugin.rename(tmp_path / plugin.name)
        results += run("evaluate", f"plugins=[{plugin}]", "system=flat", *FLAT)
    assert [*map(gain_of, results)] == [2, 3, 2] and results[0] == results[2]


@pytest.mark.slow
def test_a_helper_in_a_folder_that_the_plugin_puts_first_is_used_as_planned(
    run, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", [*sys.path])
    write_lab(tmp_path / "lib", 2)
    # It is edited once the jobs are planned, before anything has imported it.
    edit = "if samples > 2: open('lib/gains.py', 'w').write('def gain(): return 3')"
    imports = "import sys; sys.path.insert(0, 'lib')"
    late = f"{edit}\n    if samples > 2: from gains import gain\n    else: gain = lambda: 1"
    write_lab(tmp_path / "lab", 0, imports=imports, late=late)
    (tmp_path / "lab" / "gains.py").unlink()
    results = [run("evaluate", "plugins=[lab/flat.py]", "system=flat", *FLAT)[0] for _ in range(2)]
    assert [*map(gain_of, results)] == [2, 3]
