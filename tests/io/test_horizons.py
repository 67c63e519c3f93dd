"""Reading horizons from text, as it really comes."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.io import Axis
from gpufilt.io.sources import ArraySource


def grid(*axes):
    return gf.Volume(ArraySource(np.zeros([axis.size for axis in axes], np.float32)), axes)


TIME = Axis("time", 500, 0, 4, "ms")
CUBE = grid(Axis("inline", 2, 1100, 2), Axis("crossline", 2, 300), TIME)
EXPECTED = [[308.625, np.nan], [np.nan, 300]]


@pytest.fixture
def read(tmp_path):
    def read(text, like=CUBE, **options):
        path = tmp_path / "top.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return gf.read_horizon(path, like=like, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1100 300 1234.5\n1102 301 1200",
        "  1100\t300\t1234.5 \r\n\r\n1102\t301\t1200\r\n",
        "1100,300,1234.5\r1102, 301, 1.2e3\r",
        "1100;300;1234,5;\n;;;\n1102;301;1200;\n",
        "1100 300 1234,5\n1102 301 1200,0\n",
        '"1,100","300","1,234.5"\n"1,102","301","1,200.0"\n',
        "1.100;300;1.234,5\n1.102;301;1.200\n",
        "1100.000 300.000 1 234,5\n1102.000 301.000 1200\n".replace("1 234", "1\u00a0234"),
        "Top Brent 2 of 3\n2024 export\n# a comment\n1100 300 1234.5 # good\n! another\n1102 301 1200\nEOD\n",
        "Crossline;Amplitude;Inline;TWT (s)\n300;7;1100;1,2345\n301;-2;1102;1,2\n",
        "# IL XL X Y Time [ms]\n1100 300 1 2 1234.5\n1102 301 3 4 1200\n",
        "inline,xline,Top Brent\n1100,300,1234.5\n1100,301,\n1102,300,#N/A\n1102,301,1200\n",
        "1100 300 500000.1 6000000 1234.5\n1102 301 500040 6000012 1200\n",
        "INLINE :  1100 XLINE :  300 500000.1 6000000 1234.5\nINLINE :  1102 XLINE :  301 500040 6000012 1200\n",
        "1100 300 -1234.5\n1100 301 -999.25\n1102 300 1e30\n1102 301 -1200\n",
        "# Null value: 0\n1100 300 1234.5\n1100 301 0\n1102 301 1200\n",
        "1100 300 1234.5\n1100 300 1234.5\n1101 300 5\n2000 300 5\n1102 301 1200\n",
        "\ufeff1100 300 1234.5\n1102 301 1200\n",
        "Tårn\n1100\t300\t1234.5\n1102\t301\t1200\n".encode("utf-16"),
        "Tårn\n1100 300 1234.5\n1102 301 1200\n".encode("cp1252"),
    ],
)
def test_all_spellings_read_alike(read, text):
    np.testing.assert_allclose(read(text), EXPECTED)


def test_units_and_nulls_can_be_named(read):
    np.testing.assert_allclose(read("1100 300 1.2345\n1100 301 7\n1102 301 1.2", unit="s", null=7), EXPECTED)
    depth = grid(Axis("trace", 3, 10, -1), Axis("depth", 100, 0.3, 0.005, "km"))
    np.testing.assert_allclose(read("CDP,Depth (ft)\n8,1000\n9,null\n", depth), [np.nan, np.nan, 0.96])


def test_a_shallow_pick_is_not_taken_for_thousands(read):
    assert read("1100 300 12.500\n1100 301 1200.000\n1102 301 1300.000\n")[0, 0] == 12.5 / 4


def test_picks_beyond_the_traces_are_kept_with_a_warning(read):
    with pytest.warns(UserWarning, match="1 of 2 picks.*line 2"):
        assert read("1100 300 1200\n1102 301 2400\n")[1, 1] == 600


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no picks"),
        (b"\x00\x01\x02", "not a text file"),
        ("1100 300 -999.25\n", "only null picks"),
        ("1100 300 12o4\n1102 301 1200\n", "line 1 .*'12o4' is not a time"),
        ("11o0 300 1204\n1102 301 1200\n", "line 1 .*'11o0' is not a line"),
        ("1100 300 1200\n1102 301\n", "line 2 .*expected 3 columns and found 2"),
        ("1100 300 1200\n1102.5 301 1200\n", "line 2 .*not a line or trace number"),
        ("1100,300,1234,5\n", "line 1 .*which of 4 columns"),
        ("inline,xline,time\n1100,300,1234,5\n", "line 2 .*expected 3 columns and found 4"),
        ("X Y Z\n500000 6000000 1200\n", "map coordinates"),
        ("1 2 1200\n", "outside the survey: its inlines are 1 to 1, the survey's 1100 to 1102"),
        ("300 1100 1200\n", "seem swapped"),
        ("1100 300 1.2\n", "seem to be in s"),
        ("1100 300 5200\n", "5200 and the survey has 0 to 1996 ms"),
        ("inline xline depth(m)\n1100 300 1200\n", "between time and depth"),
        ("1100 300 1200\n1102 300 1200\n1100 300 1300\n", "lines 1 and 3"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(read, text, message):
    with pytest.raises(ValueError, match=f"top.txt.*{message}"):
        read(text)
