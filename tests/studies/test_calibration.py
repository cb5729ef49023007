import pytest

from tests.running import TINY


@pytest.mark.slow
def test_lambda_comes_from_the_pretraining_and_a_scan_surrounds_it(result_of):
    paper = result_of("calibrate", *TINY)
    pretraining, idqnn = (trial["metrics"] for trial in paper["trials"])
    penalty = 0.1 * pretraining["val/wsr_soft"] / pretraining["val/f_cons"]
    assert (pretraining["lambda"], pretraining["quantizer/c"]) == (0, 1)
    assert paper["metrics"] == idqnn and idqnn["lambda"] == pytest.approx(penalty)

    scan = result_of("calibrate", *TINY, "study.max_trials=4")
    tried = [trial["params"]["lambda"] for trial in scan["trials"]]
    assert tried == pytest.approx([0, penalty, penalty / 2, penalty * 2])
    best = max(trial["metrics"]["val/wsr_hard"] for trial in scan["trials"][1:])
    assert scan["metrics"]["val/wsr_hard"] == best
    assert len(result_of("calibrate", *TINY, "study.max_trials=3")["trials"]) == 3
    assert result_of("train", *TINY, "model=idqnn")["run_id"] == paper["run_id"]


@pytest.mark.slow
def test_c_and_lambda_found_at_one_power_serve_the_others(result_of):
    words = ("train", "-m", *TINY, "study.power_dbm=5", "system.power_dbm=5,20")
    low, high = result_of(*words, "model=idqnn", "model.c=null", "study.max_trials=1")
    for name in ("lambda", "quantizer/c"):
        assert low["metrics"][name] == high["metrics"][name] not in (0, 1)
    assert low["metrics"]["test/wsr"] < high["metrics"]["test/wsr"]
