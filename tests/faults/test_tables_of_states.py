"""A table as a simulator writes it gives the states that were meant, or is refused."""

import cmath
import math
import re
from pathlib import Path

import numpy as np
import pytest

from risbeam import InputError

GAINS, PHASES = [-1.0, -4.0], [60.0, -120.0]
STATES = [
    cmath.rect(10 ** (gain / 20), math.radians(phase))
    for gain, phase in zip(GAINS, PHASES, strict=True)
]


@pytest.fixture
def rate(run):
    """Of one element between unit gains, beside a direct link that turns from sample to sample."""
    direct = np.exp(2j * np.pi * np.arange(12) / 12).reshape(12, 1, 1)
    np.savez("in.npz", G=np.ones_like(direct), Hr=np.ones_like(direct), Hd=direct)

    def solve(*words):
        link = "system.power_dbm=10", "system.noise_dbm=0", "surface=table", "method=exhaustive"
        (solved,) = run("solve", "channels=in.npz", *link, *words, "out=out.npz")
        return solved["metrics"]["test/wsr"]

    return solve


def best_rate(states):
    direct = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
    return pytest.approx(np.log2(1 + 10 * abs(direct + states).max(1) ** 2).mean(), rel=1e-5)


def table(text):
    Path("states.csv").write_text(text)
    return "surface.file=states.csv"


def folder(files):
    Path("cell").mkdir()
    for name, text in files.items():
        Path("cell", name).write_text(text)
    return "surface.file=cell"


def test_a_small_negative_loss_leaves_the_others_losses(rate):
    file = table("Loss (dB),Phase (deg)\n-0.1,0\n3,90\n6,180\n2,270\n")
    assert rate(file) == best_rate(10 ** (np.array([0.1, -3, -6, -2]) / 20) * 1j ** np.arange(4))


@pytest.mark.parametrize("other", ["theta", "eps"])
def test_blocks_with_a_second_parameter_are_refused_until_it_is_chosen(rate, other):
    titles = (
        '#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\t"Ref.Imp. [Re]"\t"Ref.Imp. [Im]"\n#---\n'
    )
    blocks = [
        f"#Parameters = {{C={c}; {other}={value}; h=1.6}}\n{titles}"
        + "".join(
            f"{ghz}\t{(state * turn * scale).real}\t{(state * turn * scale).imag}\t376.7\t0\n"
            for ghz, scale in ((5.6999998093, 0.5), (5.8000001907, 1), (5.9000000954, 0.7))
        )
        for c, state in zip((0.3, 0.9), STATES, strict=True)
        for value, turn in ((0, 0.8j), (45, 1))
    ]
    words = table("".join(blocks)), "surface.frequency_ghz=5.8"
    for more in ((), ("surface.titles={state:C}",)):
        with pytest.raises(InputError, match=f"surface.rows.{other}"):
            rate(*words, *more)
    assert rate(*words, f"surface.rows.{other}=45") == best_rate(STATES)


def test_a_long_sweep_over_frequency_is_read(rate):
    rows = "".join(
        f"{c},{ghz:.14f},0,{gain - abs(ghz - 5.8):.15f},{phase + 9 * (ghz - 5.8):.15f}\n"
        for c, gain, phase in zip((0.3, 0.9), GAINS, PHASES, strict=True)
        for ghz in np.linspace(5, 6, 1001)
    )
    port = "S(FloquetPort1:1,FloquetPort1:1)"
    file = table(f'"C [pF]","Freq [GHz]","Phi [deg]","dB({port}) []","cang_deg({port})"\n{rows}')
    assert len(rows) > 100_000 and rate(file, "surface.frequency_ghz=5.8") == best_rate(STATES)
    with pytest.raises(InputError, match="Freq"):
        rate(file, "surface.rows.c=0.3")


@pytest.mark.parametrize("second", [1.0000002, 0.5])
def test_a_magnitude_that_rounding_put_above_one_is_read(rate, second):
    assert rate(table(f"mag,phase_deg\n1.0000004,0\n{second},180\n")) == best_rate([1, -second])


def test_one_key_says_which_column_is_which(rate):
    rows = "".join(
        f"{n},7,{-gain},{math.radians(phase)},{n}\n"
        for n, (gain, phase) in enumerate(zip(GAINS, PHASES, strict=True))
    )
    file = table(f"n,gain_db,RL,Winkel,theta\n{rows}")
    assert rate(file, "surface.titles={loss_db:RL,phase_rad:Winkel,state:n}") == best_rate(STATES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("Y RI R 50", "Y RI R 50"), "Y parameters"), (("S RI R 50", "S RI R 377"), "50 and 377")],
)
def test_touchstone_files_that_would_be_misread_are_refused(rate, options, cause):
    files = {f"{n}.s1p": f"# GHz {line}\n5.8 0.1 0.{n}\n" for n, line in enumerate(options)}
    with pytest.raises(InputError, match=cause):
        rate(folder(files))


def test_two_ports_give_s11_unless_a_key_says_otherwise(rate):
    files = {
        f"{n}.s2p": f"# GHz S RI R 50\n5.8000001907 {s.real} {s.imag} {0.2 - n / 2} 0 0 0 0 0\n"
        for n, s in enumerate(STATES)
    }
    words = folder(files), "surface.frequency_ghz=5.8"
    assert rate(*words) == best_rate(STATES)
    assert rate(*words, "surface.parameter=S21") == best_rate([0.2, -0.3])


def test_the_order_of_files_is_shown_and_the_board_names_each(risbeam):
    names = ["0p5V.s1p", "1p25V.s1p", "1p5V.s1p"]
    file = folder({name: f"# GHz S DB R 50\n5.8 -1 {100 * n}\n" for n, name in enumerate(names)})
    risbeam("channels", "system.elements=6", "data.test_samples=2", "out=in.npz")
    solved = risbeam("solve", "channels=in.npz", "surface=table", file, "out=out.npz")
    for finished in (solved, risbeam("board", "solution=out.npz", "out=board.csv")):
        shown = re.findall(r"State (\d): \S+ dB at (\S+) degrees, from (\S+)", finished.out)
        assert shown == [*zip("012", ["0.0", "100.0", "-160.0"], names, strict=True)]
