"""What MLflow's users expect of its variables and its models."""

import hashlib
import json
import os
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import mlflow
import numpy as np
import pytest

import risbeam as package
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client
from tests.servers import Server, free_port

RANDOM = ("evaluate", "method=random", *SMALL_DATA)
NETWORK = (*TINY, "model=unfolded", "model.width=8", "system.elements=6")
RELEASED = Path(__file__).parents[1] / "fixtures" / "release_786dacb" / "store.tar.xz"


def channels(elements):
    parts = np.random.default_rng(0).normal(size=(2, 3, elements + 2, max(elements, 4))) * 3e-4
    gains = parts[0] + 1j * parts[1]
    return {"G": gains[:, :elements, :4], "Hr": gains[:, elements:, :elements]}


def in_parts(arrays, real="_re", imaginary="_im"):
    parts = {name + real: values.real for name, values in arrays.items()}
    return parts | {name + imaginary: values.imag for name, values in arrays.items()}


def test_the_experiments_id_is_followed_unless_a_name_is_typed(risbeam, run, store):
    client = mlflow_client(store)
    os.environ["MLFLOW_EXPERIMENT_ID"] = client.create_experiment("theirs")
    (result,) = run(*RANDOM)
    assert [each.info.run_id for each in all_runs(client, "theirs")] == [result["run_id"]]
    os.environ["MLFLOW_EXPERIMENT_ID"] = "77"
    for place in (store, "new"):
        refused = risbeam(*RANDOM, "seed=1", f"store={place}")
        assert refused.code == 2 and "MLFLOW_EXPERIMENT_ID" in refused.err
    assert not Path("new").exists()
    run(*RANDOM, "seed=1", "tracking.experiment=typed")
    assert len(all_runs(client, "typed")) == 1


@pytest.mark.slow
def test_a_model_brings_its_code_under_a_name_of_its_own(run):
    Path("uv.lock").touch()
    Path("pyproject.toml").write_text("[project]\nname = 'private'")
    (trained,) = run("train", *NETWORK)
    folder = Path(trained["checkpoint"]).with_name("model")
    requirements = (folder / "requirements.txt").read_text().split()
    (source,) = (line for line in requirements if "risbeam" in line)
    assert not (folder / "uv.lock").exists()
    digest = hashlib.sha256((folder / source).read_bytes()).hexdigest()
    assert source == f"./risbeam-{digest[:12]}.zip"
    with zipfile.ZipFile(folder / source) as archive:
        project = tomllib.loads(archive.read("pyproject.toml").decode())["project"]
    assert any(need.startswith("torch") for need in project["dependencies"])

    model, given = mlflow.pyfunc.load_model(folder), channels(6)
    assert model.metadata.run_id == trained["run_id"]
    expected = package.solve(given, checkpoint=trained["checkpoint"])
    for spelling in (("_re", "_im"), ("_real", "_imag")):
        answer = model.predict(in_parts(given, *spelling))
        np.testing.assert_array_equal(answer["W_real"] + 1j * answer["W_imag"], expected.W)
    # MLflow would drop an input that a signature did not name, and the answer would be wrong.
    with pytest.raises(package.InputError, match="H_direct"):
        model.predict(given | {"H_direct": given["Hr"][..., :4]})


@pytest.mark.slow
@pytest.mark.parametrize("released", [False, True])
def test_mlflow_serves_a_model_with_the_code_that_it_brings(run, store, tmp_path, released):
    if released:
        shutil.unpack_archive(RELEASED, tmp_path, filter="data")
    else:
        run("train", *NETWORK)
    row = package.results(store).query("model == 'unfolded' and objective == 'wsr'").iloc[0]
    (source,) = Path(row["checkpoint"]).parent.glob("model/*.zip")
    shutil.unpack_archive(source, tmp_path / "installed")
    os.environ["PYTHONPATH"] = str(tmp_path / "installed")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    port, given = free_port(), channels(6)
    serve = [sys.executable, "-m", "mlflow", "models", "serve", "-m", str(source.parent)]
    serve += ["--env-manager", "local", "--host", "127.0.0.1", "--port", str(port)]
    inputs = {name: values.tolist() for name, values in in_parts(given).items()}
    with Server(serve, port, tmp_path) as server:
        answer = json.loads(server.get("/invocations", {"inputs": inputs}))["predictions"]
    expected = package.solve(given, checkpoint=row["checkpoint"])
    np.testing.assert_allclose(answer["phase"], expected.phase, atol=1e-6)
    W = np.array(answer["W_real"]) + 1j * np.array(answer["W_imag"])
    np.testing.assert_allclose(W, expected.W, atol=1e-5)
