import re
from types import SimpleNamespace

import pytest

from risbeam.errors import InputError
from risbeam.files.surface_table import with_states

CLEAN = "gain_db,phase_deg\n-0.5,10\n-3,100.5\n"


def states(file, **keys):
    return SimpleNamespace(**with_states({"name": "table", "file": str(file), **keys}))


def read(tmp_path, contents, **keys):
    path = tmp_path / "states.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return states(path, **keys)


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=;\nZustand;Phase_deg;Gain_dB;\nä;10;-0,5;\nb;100,5;-3;\n;;;\n".encode("cp1252"),
        'Board 7,,\n"Gain (dB)","Phase (°)",note\n"-0,5",10°,"a, b"\n\N{MINUS SIGN}3 dB,100.5\n',
        "Gain (dB);Phase (°)\r\n-0,5;10°\r\n-3;100,5\r\n".encode("cp1252"),
        "# gain_db phase_deg\n-5.0e-01 1.0e+01\n-3.0e+00 1.005e+02",
        "name,gain_db,phase_deg\nS0,-0.5,10\n#S1,-2,50\nS2,-3,100.5\n",
        ",gain_db,phase_deg\n0,-0.5,10\n1,-3,100.5\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, contents):
    surface = read(tmp_path, contents)
    assert (surface.gain_db, surface.phase_deg) == ([-0.5, -3], [10, 100.5])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("gain_db,phase_deg\n-0,5,10\n-3,100\n", "line 2 .* decimal commas"),
        ("gain_db,phase_deg,\n-1,10\n-3,5,100\n", "line 3 .* decimal commas"),
        ("gain_db,phase_deg\n-1,\n-3,100\n", "line 2, phase_deg: an empty cell"),
        ("gain,phase\n-1,0\n-3,100\n", "unit of gain"),
        ("a,b\n-1,0\n-3,100\n", "surface.titles"),
        ("gain_db,phase_deg\n", "no states"),
        ("", "gain_db and phase_deg"),
        ("Loss (dB),phase_deg\n-3,0\n3,100\n", "surface.titles.loss_db"),
        ("gain_db,gain_db,phase_deg\n-1,-1,0\n", "two columns are called gain_db"),
        ("gain_db,phase_deg\nnan,0\n-1,100\n", "line 2, gain_db"),
        ("state,gain_db,phase_deg\n0,-1,0\n1,-3,180\nMean,-2,90", "line 4 .* summary"),
        ("re(Z11),im(Z11)\n0.04,-0.8\n0.08,0.6\n", "is an impedance"),
        ("gain_db,phase_deg\n-1,0\n-2,9.91E37\n", "over 20 turns"),
        ("S21 (dB),S11 (deg)\n-25,0\n-30,170\n", "different measurements"),
        ("Loss (dB),Phase lag (deg)\n1,0\n3,90\n", "sign of Phase lag"),
        (CLEAN + "Measured at 25 C\n", "line 4, gain_db"),
        ('gain_db,phase_deg,note\n-1,0,"a\nb"\n-2,90,c\n', "line 2 .* quotes"),
        ("Loss tangent,gain_db,phase_deg\n1,-1,0\n1,-1,99\n2,-2,0\n2,-2,99\n", "rows.loss="),
        (b"PK\3\4", "is a workbook"),
        (CLEAN * 600_000, "limit of 20,000,000 bytes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_table_that_is_unclear_is_refused(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)


HALF = -6.0206


@pytest.mark.parametrize(
    "contents",
    [
        "State,Magnitude (dB),Phase (deg)\n0,0,0\n1,-6.0206,90\n",
        "Bias (V),S11 (dB),S11 (deg)\n0,0,0\n5,-6.0206,90\n",
        '"dB(S(1,1)) []","ang_deg(S(1,1)) [deg]"\n0,0\n-6.0206,90\n',
        "Freq [GHz],dB(S(1,1)),ang_deg(S(1,1))\n5.8,0,0\n5.8,-6.0206,90\n",
        "amplitude;phase_rad\n1;0\n0,5;1,5707963\n",
        "Gain and phase of board 7\nLoss (dB),Phase,Phase error (deg)\n0,0,1\n6.0206,90,2\n",
        "State,Gain,Phase\n,[dB],[deg]\n0,0,0\n1,(-6.0206),90\n",
        "#TODO!\nTarget phase (deg),S11 (dB),Angle (deg)\n0,0,0\n180,-6.0206,90\n",
        "f_res (GHz),gain_db,phase_deg\n2.4,0,0\n2.2,-6.0206,90\n",
        "State,|S11|,Phase (π rad)\n0,1,0\n1,0.5,0.5\n",
        "abs(S11)^2,Phase (mrad)\n1,0\n0.25,1570.7963\nEND\n",
        "Bias\tAmplitude (%)\tPhase\nV\t\trad\n0\t100\t0\n5\t50\t1.5707963\n",
        "re(S11),im(S11)\n1,0\n0,0.5\n",
        "gain_db,phase_deg\n0,0\n(6.0206),90\n",
    ],
)
def test_titles_and_units_that_have_one_meaning(tmp_path, contents):
    surface = read(tmp_path, contents)
    assert surface.gain_db == pytest.approx((0, HALF)) and surface.phase_deg == pytest.approx(
        (0, 90)
    )


def test_the_bits_of_a_code_do_not_split_a_table(tmp_path):
    rows = "".join(f"{i // 2},{i % 2},-1,{90 * i}\n" for i in range(4))
    for titles in ("D1,D2", "Pin 1,Pin 2"):
        assert len(read(tmp_path, f"{titles},gain_db,phase_deg\n{rows}").gain_db) == 4


@pytest.mark.parametrize(
    ("titles", "key"),
    [("Frequency (GHz),State", "frequency"), ("T (K),Code", "t"), ("Site,Name", "site")],
)
def test_a_column_that_splits_the_table_is_named_and_can_choose_its_rows(tmp_path, titles, key):
    rows = "".join(f"{f},{s},-{f},{100 * s}\n" for f in (5.7, 5.8, 5.9) for s in (0, 1))
    with pytest.raises(InputError, match=f"5.7, 5.8, 5.9.*surface.rows.{key}=VALUE"):
        read(tmp_path, f"{titles},Gain (dB),Phase (deg)\n{rows}")
    file = tmp_path / "states.csv"
    assert states(file, rows={key: 5.8}).gain_db == [-5.8, -5.8]
    with pytest.raises(InputError, match="no row has 6"):
        states(file, rows={key: 6})
    if key == "frequency":
        assert states(file, frequency_ghz=5.9).gain_db == [-5.9, -5.9]


@pytest.mark.parametrize(
    "cell", ["#N/A", "#DIV/0!", "#WERT!", "#NAME?", "#¡DIV/0!", "#NV", "#####"]
)
def test_a_spreadsheets_error_is_never_a_comment(tmp_path, cell):
    with pytest.raises(InputError, match=f"line 3, gain_db: '{re.escape(cell)}'"):
        read(tmp_path, f"gain_db,phase_deg\n-1,0\n{cell},90\n-2,180\n")
    assert len(read(tmp_path, f"#### Note!\n#WOW! fine\n{CLEAN}# 1,2\n").gain_db) == 2


@pytest.mark.parametrize(
    "contents", ["gain_db,phase\n-1,0\n-1,3.14\n", "gain,phase_deg\n1,0\n0.5,90\n"]
)
def test_a_unit_that_cannot_be_told_is_asked_for(tmp_path, contents):
    with pytest.raises(InputError, match="is ambiguous, so add"):
        read(tmp_path, contents)


def test_touchstone_files_go_in_the_order_of_their_numbers(tmp_path):
    names = ["bias_-2V.s1p", "bias_-1V.s1p", "bias_0.25V.s1p", "bias_0.5V.s1p", "bias_10V.s1p"]
    for name in names:
        (tmp_path / name).write_text("# GHz S RI R 50\n5 0 1\n")
    assert states(tmp_path).names == names


def test_touchstone_files_are_read_at_one_frequency(tmp_path):
    (tmp_path / "state10.s1p").write_text("# MHz S DB R 50\n5000 -6.0206 170\n6000 -6.0206 -170\n")
    (tmp_path / "state9.S1P").write_text("! An analyser\n# GHz S RI R 50\n5 0 1\n6 0 1\n")
    surface = states(tmp_path, frequency_ghz=5.25)
    assert surface.gain_db == pytest.approx((0, HALF)) and surface.phase_deg == pytest.approx(
        (90, 175)
    )
    for ghz in (None, 7):
        with pytest.raises(InputError, match=r"covers 5 to 6 GHz; set surface\.frequency_ghz"):
            states(tmp_path, frequency_ghz=ghz)
