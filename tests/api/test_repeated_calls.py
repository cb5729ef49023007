"""What `solve` remembers between calls must never change an answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import risbeam
from tests.solvers.brute_force import UNIT, rayleigh


@pytest.mark.slow
def test_answers_do_not_depend_on_earlier_calls_or_on_threads():
    problems = [rayleigh(1, 10, 4, 3, seed=seed) for seed in range(12)]

    def solved(links):
        return risbeam.solve(links, **UNIT).W

    first = list(map(solved, problems))
    assert np.array_equal(list(map(solved, problems[::-1]))[::-1], first)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solved, problems * 5)), first * 5)


@pytest.mark.parametrize(
    "change",
    [
        np.asfortranarray,
        lambda gains: gains.astype(">c16"),
        lambda gains: gains[0],
        lambda gains: np.moveaxis(gains, 0, -1),
        lambda gains: torch.from_numpy(gains.conj()).conj().requires_grad_(),
    ],
)
def test_a_layout_that_was_seen_before_is_read_alike(change):
    risbeam.solve({k: change(v) for k, v in rayleigh(1, 10, 4, 3, seed=1).items()}, **UNIT)
    links = rayleigh(1, 10, 4, 3)
    found = risbeam.solve({name: change(gains) for name, gains in links.items()}, **UNIT)
    assert np.array_equal(found.rates, risbeam.solve(links, **UNIT).rates)


def test_a_repeated_call_is_still_checked(tmp_path):
    links, table = rayleigh(2, 5, 4, 3), tmp_path / "states.csv"
    for gain in (-1, -2):
        table.write_text(f"gain_db,phase_deg\n{gain},0\n{gain},180\n")
        found = risbeam.solve(links, surface=str(table), **UNIT)
        assert risbeam.solve(links, bits=1, effort=1, **UNIT).level.max() == 1
        assert found.amplitude == pytest.approx(10 ** (gain / 20))
    for key in ("bits", "effort"):
        with pytest.raises(risbeam.InputError, match=key):
            risbeam.solve(links, **{"bits": 1, "effort": 1, key: True}, **UNIT)
    links["Hr"][1, 0, 0] = np.nan
    with pytest.raises(risbeam.InputError, match="Hr: holds NaN in sample 1"):
        risbeam.solve(links, **UNIT)


def test_a_solvers_own_option_keeps_its_name_and_its_value():
    seen = []

    class Mine:
        def __init__(self, rows=None):
            seen.append(rows)

        def solve(self, channels, link, seed):
            return risbeam.Design(torch.zeros(1, 10), torch.zeros(1, 4, 3))

    risbeam.register_solver("mine", Mine)
    for _ in range(2):
        risbeam.solve(rayleigh(1, 10, 4, 3), "mine", rows=(3, 7), **UNIT)
    assert seen == [(3, 7)] * 2
