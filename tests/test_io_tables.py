"""Positions and gains from text tables."""

import numpy as np
import pytest

from ncbsbl import EstimationWarning
from ncbsbl.io import read_array, read_gains, write_gains

PLANE = [[0.25, 0.0, 0], [-0.5, 1.5, 0], [2.0, -0.75, 0]]
LINE = [[0, 0.0, 0], [0, 0.5, 0], [0, -1.25, 0]]
GAINS = [1, 2j, -0.5]
PLAIN = "x,y\n0.25,0\n-0.5,1.5\n2,-0.75\n"


@pytest.fixture
def table(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\n\n,,,\n"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("-", "−"),
        PLAIN[4:],
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        ("Größe des Arrays, März 2024\n\n" + PLAIN).encode("cp1252"),
        "Roof array\nSensors,3\n" + PLAIN,
        "Roof array 2\n" + PLAIN[4:],
        "3 sensors on the roof\n" + PLAIN,
        '"X","Y"\n"0,25","0"\n"-0,5","1,5"\n"2","-0,75"\n',
        "# y x\n0.0e+00 2.5e-01\n1.5e+00 -5.0e-01 # the tall one\n-7.5e-01 2.0e+00\n",
        ",y,x\n0,0,0.25\n1,1.5,-0.5\n2,-0.75,2\n",
        "#,x,y\n1,0.25,0\n2,-0.5,1.5\n3,2,-0.75\n",
        "Sensor #,x,y,note\n3,2,-0.75,\n1,0.25,0,by the door\n2,-0.5,1.5,\n",
        "east (λ)  north (λ)\n0.25  0\n-0.5  1.5\n2  -0.75\n",
        "ch2,2,-0.75\nch0,0.25,0\nch1,-0.5,1.5\n",
        "1 0.25 0 0\n2 -0.5 1.5 0\n3 2 -0.75 0\n",
        'name,x,y\n"by the\ndoor",0.25,0\nroof,-0.5,1.5\nmast,2,-0.75\n',
        "```\n" + PLAIN + "```\n",
        ";;\n;x;y\n;0,25;0\n;-0,5;1,5\n;2;-0,75\n",
    ],
)
def test_a_plane_as_people_save_it(table, content):
    np.testing.assert_array_equal(read_array(table(content)).positions, PLANE)


@pytest.mark.parametrize(
    "content",
    [
        "0\n0.5\n-1.25",
        "0\n0,5\n-1,25",
        "y\n0,0\n0,5\n-1,25",
        "Position\n0\n.5\n-1.25",
        "0 0.5 -1.25",
    ],
)
def test_one_column_lies_along_y(table, content):
    np.testing.assert_array_equal(read_array(table(content)).positions, LINE)


def test_a_column_called_x_is_taken_at_its_word_with_a_warning(table):
    with pytest.warns(EstimationWarning, match="broadside is at 90"):
        assert read_array(table("x\n0\n0.5")).positions[1].tolist() == [0.5, 0, 0]


def test_a_column_that_may_be_a_coordinate_is_not_ignored_in_silence(table):
    with pytest.warns(EstimationWarning, match="'level' is ignored"):
        read_array(table("x,y,level\n0,0,1.5\n0,0.5,2.5"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("y\n0\n0.25", {}),
        ("y (mm)\n0\n250", {}),
        ("y in cm\n0\n25", {}),
        ("x_mm,y_mm\n0,0\n0,250", {}),
        ("x;y\nmm;mm\n0;0\n0;250", {}),
        ("x_mm,y_mm\nmm,mm\n0,0\n0,250", {}),
        ("y [wavelengths]\n0\n0.5", {}),
        ("Positions in cm, surveyed\ny\n0\n25", {"unit": "cm"}),
    ],
)
def test_units(table, content, options):
    array = read_array(table(content), frequency=686, speed=343, **options)
    np.testing.assert_allclose(array.positions, [[0, 0, 0], [0, 0.5, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y\n", "no rows of numbers"),
        ("0,0\n0,5\n1,0\n", "one number or two"),
        ("1 0.0 0.5\n2 0.5 0.5\n3 1.0 0.0\n", "may number the rows"),
        ("0 0.5 1 1.5\n0 0 0.5 0\n", "4 columns"),
        ("x,y\n0.5,0\n1.5,\n2.5,0\n", "line 3"),
        ("x,y\n0.5,0\noops,1\n2.5,0\n", "line 3"),
        ("x,y\noops,1\n0.5,0\n2.5,0\n", "line 2"),
        ("x,y\nbroken\n0.5,0\n2.5,0\n", "line 2"),
        ("y\nmissing\n0.5\n2.5\n", "missing"),
        ("O.5\n1.5\n2.5\n", "line 1"),
        ("y\n0.5\n#N/A\n2.5\n", "line 3"),
        ("y\nnan\n0.5\n2.5\n", "line 2"),
        ("y\n0.5\n1e999\n", "line 3"),
        ("0.5m,0.5\n1.5m,0.5\n", "line 1"),
        ("x;y\n1,250;0\n2,500;10\n", "decimals or thousands"),
        ("x;y\n1.250;0\n2.500;10\n", "decimals or thousands"),
        ("name,y\na,0.5\nb,1.5\nTotal,2.0\n", "line 4 is a total"),
        ("x;y\n1,25;0.5\n2,5;1.5\n", "decimals or thousands"),
        ("x,y\n0,5,1,5\n1,5,2,5\n", "name every column"),
        ("lat,lon\n48.1,11.5\n48.2,11.6\n", "names no position"),
        ("x (ft),y (ft)\n0.5,0\n1.5,0\n", "not understood"),
        ("x_in,y_in\n0.5,0\n1.5,0\n", "not understood"),
        ("x (m),y (cm)\n0.5,0\n1.5,0\n", "one unit"),
        ("y (m)\n0\n0.5\n", "--frequency"),
        ("All in mm\nx,y\n0.5,0\n1.5,0\n", "mentions mm"),
        ("ch,y\n0,0.5\n0,1.5\n", "listed twice"),
        ("y\n1+2j\n3\n", "complex"),
        (b"\x93NUMPY\x01\x00v\x00", "truncated"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\r", "not a small text table"),
    ],
)
def test_positions_that_are_wrong_or_could_be_read_two_ways(table, content, message):
    with pytest.raises(ValueError, match=message):
        read_array(table(content))


@pytest.mark.parametrize(
    "content",
    [
        "real,imag\n1,0\n0,2\n-0.5,0",
        "Channel;Im;Re\n2;2;0\n1;0;1\n3;0;-0,5",
        "Magnitude,Phase (°)\n1,0\n2,90\n0.5,180",
        "gain_db phase_rad\n0 0\n6.0206 1.570796\n-6.0206 3.141593",
        "   1.0000 + 0.0000i\n   0.0000 + 2.0000i\n  -0.5000 - 0.0000i",
        " (1.0e+00+0.0e+00j)\n (0.0e+00+2.0e+00j)\n (-5.0e-01+0.0e+00j)",
        "1+0i,0+2i,-0.5+0i",
        "1\n2j\n-0.5",
        "gain\n1\n2j\n-0.5",
        "x,y,real,imag\n0,0,1,0\n0,1,0,2\n0,2,-0.5,0",
    ],
)
def test_gains_as_people_save_them(table, content):
    np.testing.assert_allclose(read_gains(table(content)), GAINS, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.0,0.5\n0.9,0.2\n", "does not say what its columns are"),
        ("0.5\n0.7\n", "does not say what its columns are"),
        ("real,phase_deg\n1.0,0.5\n0.9,0.2\n", "does not say what its columns are"),
        ("gain,phase\n1.0,0.5\n0.9,0.2\n", "phase_deg or phase_rad"),
        ("gain,phase_deg\n0.0,5\n-1.5,2\n", "gain_db"),
        ("gain,phi\n1.0,0.5\n0.9,0.2\n", "'phi'"),
        ("# ncbsbl gains, version 3\nreal,imag\n1.0,0\n1.0,0\n", "later ncbsbl"),
    ],
)
def test_gains_that_could_be_read_two_ways(table, content, message):
    with pytest.raises(ValueError, match=message):
        read_gains(table(content))


def test_written_gains_read_back_exactly(tmp_path):
    gains = np.random.default_rng(0).standard_normal((12, 2)) @ [1, 1j] * np.logspace(-9, 9, 12)
    write_gains(tmp_path / "gains.csv", gains)
    np.testing.assert_array_equal(read_gains(tmp_path / "gains.csv"), gains)
    columns = np.loadtxt(tmp_path / "gains.csv", delimiter=",", skiprows=2)
    np.testing.assert_array_equal(columns @ [0, 1, 1j], gains)


# What release 0.1 writes. Users keep these files, so never edit this sample: add another.
GAINS_VERSION_1 = """\
# ncbsbl gains, version 1
channel,real,imag
0,1.0432498215730617,0.0
1,-2.5e-05,0.8346
2,-1.125,-0.30000000000000004
"""


def test_gains_saved_by_the_first_release_still_open(table, tmp_path):
    gains = [1.0432498215730617, -2.5e-05 + 0.8346j, -1.125 - 0.30000000000000004j]
    assert read_gains(table(GAINS_VERSION_1)).tolist() == gains
    write_gains(tmp_path / "new.csv", gains)
    assert (tmp_path / "new.csv").read_text() == GAINS_VERSION_1


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_scrambled_tables_raise_nothing_but_value_error(table):
    rng = np.random.default_rng(0)
    pieces = [
        *',;\t \n\n\n"#.-+ej()|\r',
        "x",
        "y",
        "real",
        "imag",
        "ch",
        "mm",
        "1",
        "2",
        "0.5",
        "nan",
    ]
    outcomes = set()
    for _ in range(600):
        text = list(rng.choice([PLAIN, PLAIN[4:], "ch;real;imag\n0;1;0\n1;0,5;2\n", "1+2j\n3j\n"]))
        for place in rng.integers(len(text), size=rng.integers(1, 6)):
            text[place] = rng.choice(["", *pieces]) + text[place] * rng.integers(2)
        path = table("".join(text))
        for read in (lambda path: read_array(path).positions, read_gains):
            try:
                outcomes.add(bool(np.isfinite(read(path)).all()))
            except ValueError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}
