"""Reading horizons from text, as it really comes."""

import dataclasses

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.io import Axis
from gpufilt.io.axes import Placement
from gpufilt.io.sources import ArraySource


def grid(*axes):
    return gf.Volume(ArraySource(np.zeros([axis.size for axis in axes], np.float32)), axes)


TIME = Axis("time", 500, 0, 4, "ms")
CUBE = grid(Axis("inline", 2, 1100, 2), Axis("crossline", 2, 300), TIME)
MAPPED = dataclasses.replace(CUBE, placement=Placement((500000, 6000000), ((30, 40), (20, -15))))
DEPTH = grid(*CUBE.axes[:2], Axis("depth", 500, 0, 4, "m"))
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
        "Inline,Crossline,Z,TWT (ms)\n1100,300,1700,1234.5\n1102,301,1700,1200\n",
        "Depth (m);Brent_TWT;Time thickness (m);IL;XL\n17;1234,5;9;1100;300\n17;1200;9;1102;301\n",
        "Horizon,Inline,Crossline,Time\nSand #2,1100,300,1234.5\nSand #2,1102,301,1200 # sure\n",
        "Horizon Inline Crossline Time\nTop Sand #2 1100 300 1234.5\nTop Sand #2 1102 301 1200\n",
        "Inline,Crossline,Time,Remark\n1100,300,1234.5,wells 4 7 8 9 12 ms\n1102,301,1200,fair, 4 7 8 9 12 ms\n",
        "Inline Crossline Time Remark\n1100 300 1234.5 tied to wells 4 and 7\n1102 301 1200\n",
        "Cross line In line Top Brent\n300 1100 1234.5\n301 1102 1200\n",
        "# Crossline Inline Two way time in seconds\n300,1100,1.2345\n301,1102,1.2\n",
        "Inline,Crossline,Z\n,,s\n1100,300,1.2345\n1102,301,1.2\n",
        "Inline,Crossline,Top Brent (seconds)\n1100,300,1.2345\n1102,301,1.2\n",
        "# Depth unit: m\n# Time unit: s\n1100 300 1.2345\n1102 301 1.2\n",
        "#Export_XY_Unit___-> meters\n#Horizon_data_domain___-> TIME\n1100 300 1234.5\n1102 301 1200\n",
        "# 1: Crossline\n# 2: Inline\n# 3: Z\n# 4: Dip\n# - - -\n300\t1100\t1234.5\t7\n301\t1102\t1200\t7\n",
        '# "Inline"\t"Crossline"\t"Z"\n"Top"\t1100\t300\t1234.5\n"Top"\t1102\t301\t1200\n',
        "Top Brent 1100 300 1234.5\nTop Brent 1102 301 1200\n",
        "X Y Line Trace Time\n1 2 1100 300 1234.5\n3 4 1102 301 1200\n",
        "500000 6000000 1100 300 1234.5\n500050 6000025 1102 301 1200\n",
        "1100 300 1234.5 500000 6000000\n1102 301 1200 500050 6000025\n",
        f"PROFILE {'Top':17}TYPE 1  4 {'':45}3d_ci7m.ifdf     m  ms\nSNAPPING PARAMETERS 5     0 1\n"
        + "".join(
            f"{5e5:16.8E}{6e6:16.8E}  1 14{z:9.2f}{j:10.2f}{j:10.2f}{j:5d}{-1:14.7E} I{i:7d} survey\n"
            for i, j, z in ((1100, 300, 1234.5), (1100, 301, 3.4028235e38), (1102, 301, 1200))
        )
        + "EOD",
        "Tårn\n1100\t300\t1234.5\n1102\t301\t1200\n".encode("utf-16"),
        "Tårn\n1100 300 1234.5\n1102 301 1200\n".encode("cp1252"),
    ],
)
def test_all_spellings_read_alike(read, text):
    np.testing.assert_allclose(read(text), EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        "500000.00\t6000000.00\t1234.5\n500050.4\t6000024.8\t1200\n",
        "TWT;Northing (m);Easting (m)\n1234,5;6 000 000;500 000\n1200;6 000 025;500 050\n",
        "500000 6000000 1234.5 1 1\n500050 6000025 1200 2 2\n",
        "VERSION 1\nBEGIN HEADER\nX\nY\nZ\nFLOAT,Dip\nEND HEADER\n500000 6e6 -1234.5 3\n500050 6000025 -1200 3\n",
        "# Field: 1 x\n# Field: 2 y\n# Field: 3 z seconds\n# Field: 4 row\n5e5 6e6 1.2345 1\n500050 6000025 1.2 2\n",
    ],
)
def test_map_coordinates_find_their_traces(read, text):
    np.testing.assert_allclose(read(text, MAPPED), EXPECTED)


def test_a_finer_map_gives_each_trace_its_nearest_pick(read):
    line = dataclasses.replace(grid(Axis("trace", 3, 1), TIME), placement=Placement((500000, 6000000), ((25, 0),)))
    with pytest.warns(UserWarning, match="between traces"):
        found = read("".join(f"{500000 + x} 6000000 {400 + 4 * x}\n" for x in range(-4, 60, 10)), line)
    np.testing.assert_allclose(found, [96, 126, 146])
    with pytest.raises(ValueError, match="outside the survey: its map coordinates are x 400000"):
        read("400000 6000000 400\n", line)


@pytest.mark.parametrize(
    "heading",
    [
        "Inline Crossline Depth",
        "Inline Crossline TVDSS",
        "Inline Crossline Z [metres]",
        "Inline Crossline Top Brent depth",
        "# Inline,Crossline,BrentDepth",
        "Row Column Depth",
        "#Horizon_data_domain_____-> DEPTH",
        "#Export_Z_Unit___________-> meters",
        "# vertical_dimension=TVDSS",
        "# Unit in depth: m",
    ],
)
def test_depths_fit_a_depth_survey_and_no_time_survey(read, heading):
    text = f"{heading}\n1100 300 1234.5\n1102 301 1200\n"
    np.testing.assert_allclose(read(text, DEPTH), EXPECTED)
    with pytest.raises(ValueError, match=r"is in depth.*--horizon-unit"):
        read(text)
    np.testing.assert_allclose(read(text, unit="ms"), EXPECTED)


def test_a_depth_survey_takes_the_depths(read):
    np.testing.assert_allclose(read("IL XL TWT Z\n1100 300 900 1234.5\n1102 301 900 1200\n", DEPTH), EXPECTED)
    assert read("# vertical_unit=ft\n1100 300 1000\n", DEPTH)[0, 0] == pytest.approx(304.8 / 4)
    with pytest.raises(ValueError, match="is in time"):
        read("IL XL TWT\n1100 300 900\n", DEPTH)


def test_a_horizon_that_is_mostly_outside_is_warned_of(read):
    with pytest.warns(UserWarning, match="only 1 of 3 picks"):
        read("1100 300 1200\n1104 300 1200\n1106 300 1200\n")


@pytest.mark.parametrize("steps", [(3, 1), (1, 4), (3, 4)])
def test_filling_restores_a_plane_between_its_picks(read, steps):
    i, j = np.indices((8, 9))
    plane = 100 + 2 * i - 3 * j
    picked = (i % steps[0] == 0) & (j % steps[1] == 0) & (i < 7)
    text = "".join(f"{a} {b} {4 * z}\n" for a, b, z in zip(i[picked], j[picked], plane[picked], strict=True))
    found = read(text, grid(Axis("inline", 8), Axis("crossline", 9), TIME), fill=True)
    np.testing.assert_allclose(found, np.where(i < 7, plane, np.nan))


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
        ("IL,XL,Top TWT,Base TWT\n1100,300,1200,1300\n", "both 'Top TWT' and 'Base TWT'"),
        ("XL,IL,Top,Base\n300,1100,1200,1300\n", "which column holds the picks"),
        ("IL,XL,OWT\n1100,300,600\n", "neither two-way times nor depths"),
        ("Horizon,IL,XL,TWT\nTop,1100,300,1234,5\n", "expected 4 columns and found 5"),
        ("500000 6000000 1100 300 1200\n", "which of 5 columns"),
        ("IL,XL,TWT\n#REF!,300,1200\n1102,301,1200\n", "line 2 .*'#REF!' is not a line"),
        ("IL,XL,Dip,TWT\n1100,300,12\n", "expected 4 columns and found 3"),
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
