import subprocess
import sys

import numpy as np
import pytest

from risbeam import InputError, solve
from tests.running import FILE_DATA, TINY

WITHOUT_RISBEAM = """
import sys, numpy, torch
sys.modules["risbeam"] = None
program = torch.export.load("model.pt2").module()
file = numpy.load("channels.npz")
links = [torch.from_numpy(file[name]) for name in ("G", "Hr", "Hd") if name in file]
parts = [part.contiguous() for gains in links for part in (gains.real, gains.imag)]
phase, real, imaginary = program(*parts)
alone = program(*(part[:1] for part in parts))[0]
numpy.savez("out.npz", phase=phase, W=torch.complex(real, imaginary), alone=alone)
"""


@pytest.mark.parametrize(
    "words",
    [
        "model=idqnn model.lambda=0.3 system.direct=true surface=varactor",
        pytest.param("model=idqnn_plus", marks=pytest.mark.slow),
        pytest.param(
            "model=dqnn_plus csi.eta=0.2 surface=varactor system.users=3", marks=pytest.mark.slow
        ),
        pytest.param("model=unfolded system.bits=1", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_program_gives_the_checkpoints_design_without_risbeam(run, words):
    (trained,) = run("train", *TINY, *FILE_DATA, *words.split())
    run("export", f"checkpoint=runs:/{trained['run_id']}", "out=model.pt2")
    system = [word for word in words.split() if word.startswith("system.")]
    run("channels", *FILE_DATA, *system, "data.seed=5", "out=channels.npz")
    subprocess.run([sys.executable, "-c", WITHOUT_RISBEAM], check=True)
    expected, found = solve("channels.npz", checkpoint=trained["checkpoint"]), np.load("out.npz")
    np.testing.assert_allclose(found["phase"], expected.phase, atol=1e-12)
    np.testing.assert_allclose(found["alone"], expected.phase[:1], atol=1e-12)
    np.testing.assert_allclose(found["W"], expected.W, atol=1e-4)


def test_what_cannot_be_exported_is_named(run, tmp_path):
    (trained,) = run("train", *TINY, "model=dqnn_plus", "objective=max_min", "budget.max_epochs=0")
    with pytest.raises(InputError, match="dqnn_plus can be exported for objective=wsr only"):
        run("export", f"checkpoint={trained['checkpoint']}", "out=model.pt2")
    with pytest.raises(InputError, match="checkpoint is missing"):
        run("export", "out=model.pt2")
    assert not (tmp_path / "model.pt2").exists()
