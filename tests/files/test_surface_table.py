import pytest

from risbeam.errors import InputError
from risbeam.files.surface_table import surface_from

CLEAN = "gain_db,phase_deg\n-0.5,10\n-3,100.5\n"


def read(tmp_path, contents):
    path = tmp_path / "states.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return surface_from({"name": "table", "file": str(path)})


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
        ",gain_db,phase_deg\n0,-0.5,10\n1,-3,100.5\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, contents):
    surface = read(tmp_path, contents)
    assert (surface.gain_db, surface.phase_deg) == ((-0.5, -3), (10, 100.5))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("gain_db,phase_deg\n-0,5,10\n-3,100\n", "line 2 has 3 cells under 2 titles"),
        ("gain_db,phase_deg\n-1,\n-3,100\n", "line 2, phase_deg: an empty cell"),
        ("gain,phase\n-1,0\n-3,100\n", "needs columns titled gain_db and phase_deg"),
        ("gain_db,gain_db,phase_deg\n-1,-1,0\n", "two columns are called gain_db"),
        ("gain_db,phase_deg\n0.9,0\n0.5,100\n", "states.csv: .* looks linear"),
        ("gain_db,phase_deg\nnan,0\n-1,100\n", "surface.gain_db cannot be"),
        ("state,gain_db,phase_deg\n0,-1,0\n1,-3,180\nMean,-2,90", "line 4 is marked Mean"),
        (b"PK\3\4", "is a workbook"),
        (CLEAN * 5000, "limit of 100,000 bytes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_table_that_is_unclear_is_refused(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)
