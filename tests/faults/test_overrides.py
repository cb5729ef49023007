"""What a user types reaches the job as Hydra would give it, and names stay as they are typed."""

import re
from pathlib import Path

import pytest
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from risbeam import InputError
from risbeam.locations import CONF
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client

RANDOM = ("evaluate", *SMALL_DATA[:3], "method=random")


@pytest.fixture
def config_of(risbeam):
    def shown(*words):
        finished = risbeam(*words, "--cfg", "job")
        assert finished.code == 0, finished.err
        return yaml.safe_load(finished.out)

    return shown


@pytest.fixture
def jobs_of(risbeam):
    def listed(*words):
        finished = risbeam(*words, "--dry-run")
        assert finished.code == 0 and "different pieces" not in finished.out, finished.err
        return re.findall(r"^left +(.*)$", finished.out, re.MULTILINE)

    return listed


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.mark.parametrize(
    "line",
    [
        "system.ris={x:20} system.ris={z:3}",
        "system.ris={x:20,y:1} system.ris.x=5 system.ris={z:3}",
        "system.ris.x=1 system.ris={x:20,z:2} system.ris.x=5",
        "system.ris={x:20} system.ris.x=5 system.ris={x:7}",
        "system={ris:{x:20}} system={ris:{z:3},bits:1} +own=1 own=2",
    ],
)
def test_mappings_merge_as_in_hydra(config_of, line):
    words = ["system=geometric", *line.split()]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        expected = OmegaConf.to_container(compose("config", words))
    assert config_of("train", *words) == expected
    write("mine.yaml", yaml.safe_dump({"shared": words[:2], "jobs": [f"train {words[2]}"]}))
    assert config_of("sweep", "mine", *words[3:]) == expected


def test_merged_mappings_give_the_result_of_dotted_keys(run):
    words = (*RANDOM, "system=geometric")
    merged = run(*words, "system.ris={x:20}", "system.ris={z:3}")
    assert merged == run(*words, "system.ris.x=20", "system.ris.z=3")


@pytest.mark.parametrize(
    ("hidden", "words"),
    [
        ("surface/varactor", ["surface=varactor", "--config-dir", "own"]),
        ("optimizer/adam", ["hydra.searchpath=[own]"]),
        ("budget/paper", ["--config-dir", "own"]),  # The default budget builds on it.
    ],
)
def test_a_file_that_a_shipped_one_would_hide_is_refused_by_name(risbeam, hidden, words):
    write(f"own/{hidden}.yaml", "changed: 1")
    refused = risbeam("train", *words, "--dry-run")
    assert refused.code == 2 and f"own/{hidden}.yaml" in refused.err


def test_an_unused_file_or_a_true_copy_is_no_fault(config_of):
    write("own/surface/varactor.yaml", "changed: 1")
    write("own/surface/ideal.yaml", (CONF / "surface" / "ideal.yaml").read_text())
    assert config_of("train", "--config-dir", "own")["surface"]["name"] == "ideal"


def test_a_yaml_for_registered_code_is_used(config_of):
    code = "risbeam.register_solver('mine', lambda size=1: None)"
    write("mine.py", f"import risbeam\n{code}")
    write("own/method/mine.yaml", "{name: mine, size: 5}")
    words = ("evaluate", "plugins=[mine.py]", "method=mine")
    assert config_of(*words, "hydra.searchpath=[own]")["method"]["size"] == 5
    assert config_of(*words)["method"]["size"] == 1


@pytest.mark.parametrize("name", ["2025_03", "1e3", "007", "1.10", "true", "Bob's (2nd) try"])
def test_names_stay_as_typed(risbeam, name):
    keys = ["tracking.experiment", "study.name", "note", "code_version", "store", "archive"]
    keys += ["fresh"] * (name != "true")
    for values in (name, f"{name},other", f"choice({name},other)"):
        words = [f"{key}={values}" for key in keys]
        shown = OmegaConf.create(risbeam("train", "-m", *words, "--cfg", "job").out)
        assert {OmegaConf.select(shown, key) for key in keys} == {name}


def test_a_run_goes_to_the_experiment_that_a_sweep_file_names(run, store):
    write("mine.yaml", "jobs: ['evaluate method=random tracking.experiment=2025_03']")
    run("sweep", "mine", *SMALL_DATA)
    assert len(all_runs(mlflow_client(store), "2025_03")) == 1


def test_a_choice_may_look_like_a_number_and_a_name_in_yaml_needs_quotes(risbeam, config_of):
    write("own/experiment/2025_03.yaml", "# @package _global_\nseed: 3")
    write("own/experiment/1.10.yaml", "# @package _global_\nseed: 4")
    write("own/experiment/bare.yaml", "# @package _global_\ntracking: {experiment: 2025_03}")
    words = ("train", "-m", "--config-dir", "own")
    assert config_of(*words, "+experiment=2025_03,1.10")["seed"] == 3
    refused = risbeam(*words, "+experiment=bare", "--dry-run")
    assert refused.code == 2 and "tracking.experiment" in refused.err


@pytest.mark.slow
def test_a_sweep_over_checkpoints_and_odd_paths(risbeam, run, store):
    trained = run("train", *TINY, "seed=0,1")
    runs = ",".join(f"runs:/{each['run_id']}" for each in trained)
    odd = [Path("a (1).pt"), Path("b:2=é.pt")]
    for path, each in zip(odd, trained, strict=True):
        path.write_bytes(Path(each["checkpoint"]).read_bytes())
    for listed in (runs, ",".join(map(str, odd))):
        scored = run("evaluate", f"checkpoint={listed}", *SMALL_DATA)
        rates = [[each["metrics"]["test/wsr"] for each in jobs] for jobs in (scored, trained)]
        assert rates[0] == rates[1]
    words = ("evaluate", "-m", f"checkpoint={runs},absent.pt", f"store={store}", "--dry-run")
    refused = risbeam(*words)
    assert refused.code == 2 and "absent.pt" in refused.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "jobs"),
    [
        ("evaluate method=random csi=perfect,pilots csi.pilots=8,16", 3),
        ("evaluate method=random,search method.effort=1,2 seed=0,1", 6),
        ("evaluate method=random surface=ideal,varactor surface.a=0.1,0.3", 3),
        ("train model=dqnn,unfolded model.c=2,3 model.steps=1,2", 4),
        ("train model=dqnn,unfolded +model.backbone_options.width=0.1,0.2", 3),
    ],
)
def test_a_key_counts_for_the_choices_that_have_it(jobs_of, line, jobs):
    assert len(jobs_of(*line.split(), "-m", *SMALL_DATA[:3])) == jobs


def test_a_shared_key_counts_for_the_lines_that_have_it(jobs_of, run):
    lines = ["evaluate", "evaluate csi=pilots"]
    write("mine.yaml", yaml.safe_dump({"shared": ["csi.pilots=8,16"], "jobs": lines}))
    assert len(jobs_of("sweep", "mine", *SMALL_DATA[:3])) == 3
    write("mine.yaml", yaml.safe_dump({"jobs": [f"{line} csi.pilots=8" for line in lines]}))
    with pytest.raises(InputError, match="csi=pilots"):
        run("sweep", "mine")
    write("mine.yaml", "shared: [model.c=5]\njobs: [evaluate, train model=unfolded]")
    with pytest.raises(InputError, match=r"model\.c"):
        run("sweep", "mine")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("csi.pilots=8", "csi=pilots"),
        ("csi=perfect,imperfect csi.pilots=8,16", "csi=pilots"),
        ("csi=perfect,pilots csi.pilot=8,16", "csi.pilot"),
        ("system.ris={x:4}", "system=geometric"),
        ("system=paper,geometric system.ris.q=1", "system.ris.q"),
    ],
)
def test_a_key_that_no_job_has_is_refused(run, line, named):
    with pytest.raises(InputError, match=named):
        run("evaluate", *line.split())
