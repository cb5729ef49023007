import re
from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam as package
from tests.running import SMALL_DATA, TINY

DOCS = Path(__file__).parents[2] / "docs"


def test_the_public_names():
    assert set(package.__all__) == {
        *("load_channels", "load_model", "solve", "register_solver", "register_backbone"),
        *("run", "results", "load_study", "register_loss", "register_model", "register_scenario"),
        *("register_objective", "register_metric", "register_surface", "register_csi", "ops"),
        *("figure", "register_estimator", "register_quantizer", "Surface", "Objective", "Csi"),
        *("CascadedChannels", "Channels", "Design", "Link", "Quantizer", "InputError"),
        *("Outcome", "RisbeamError", "compare", "rates"),
    }
    assert all(callable(getattr(package, name)) for name in package.__all__ if name != "ops")


def test_a_notebook_gets_what_the_command_line_writes(risbeam):
    risbeam("channels", *SMALL_DATA, "out=in.npz")
    risbeam("solve", "channels=in.npz", "out=out.npz", "system.bits=1", "system.weights=[1,3]")
    loaded = package.load_channels("in.npz")
    arrays = {"G": loaded.G.numpy(), "Hr": loaded.Hr.numpy()}
    for channels in ("in.npz", loaded, arrays, {k: torch.tensor(v) for k, v in arrays.items()}):
        solution = package.solve(channels, bits=1, weights=np.array([1, 3]))
        with np.load("out.npz") as written:
            for name in ("phase", "level", "W", "wsr"):
                np.testing.assert_array_equal(getattr(solution, name), written[name])
    with pytest.raises(package.InputError, match="power"):
        package.solve(loaded, power=3)


def test_a_model_brings_its_settings_and_can_be_polished(risbeam, result_of):
    trained = result_of("train", *TINY, "system.bits=1", "system.power_dbm=9")
    risbeam("channels", *SMALL_DATA, "out=in.npz")
    model = package.load_model(trained["checkpoint"])
    plain = package.solve("in.npz", checkpoint=model)
    assert plain.wsr.mean() == pytest.approx(trained["metrics"]["test/wsr"])
    np.testing.assert_array_equal(package.solve("in.npz", model).wsr, plain.wsr)
    gain = package.solve("in.npz", "search", checkpoint=model).wsr - plain.wsr
    assert gain.min() > -1e-6 and gain.mean() > 0.1


@pytest.mark.slow
def test_the_manuals_extension_example_runs(risbeam, result_of, tmp_path):
    page = (DOCS / "guides" / "extending.md").read_text()
    for name, body in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(body)
    evaluate, _, _, train, faded = (
        line.split() for line in re.findall(r"^risbeam (.*=.*)$", page, re.MULTILINE)
    )
    weak, strong = result_of(*faded, *TINY)
    assert weak["metrics"]["test/wsr"] < strong["metrics"]["test/wsr"]
    own = result_of(*evaluate, "system.elements=20")
    random = result_of("evaluate", "method=random", "system.elements=20")
    assert own["metrics"]["test/wsr"] > random["metrics"]["test/wsr"] + 1
    assert result_of(*evaluate, *SMALL_DATA, "system.bits=null")["metrics"]["test/wsr"] > 0
    trained = result_of(*train, *TINY)
    assert trained["name"].startswith("idqnn/shallow N=4")
    assert (
        sum(p.numel() for p in package.load_model(trained["checkpoint"]).network.parameters())
        < 20_000
    )
