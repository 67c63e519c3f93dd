"""The commands in the dip-oriented window, and slopes in other programs' units."""

from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.synthetic import snr
from tests.io import builders

SPACING = (25, 12.5, 4)


def data(path):
    return gf.read(path).data


@pytest.mark.parametrize(
    ("command", "function", "options"),
    [
        ("coherence", gf.coherence, {}),
        ("coherence --method multispectral", gf.coherence, {"method": "multispectral"}),
        ("principal-component-filter --blend", gf.principal_component_filter, {"blend": True}),
        ("balance-spectrum", gf.balance_spectrum, {}),
        ("dip-filter --method lum --ranks 2,4", gf.dip_filter, {"method": "lum", "ranks": (2, 4)}),
        ("kuwahara --passes 2", gf.kuwahara, {"passes": 2}),
    ],
)
def test_tiles_give_what_python_gives(gpufilt, cube, command, function, options):
    gpufilt(f"{command} in.sgy out.sgy --tile 20")
    close = np.isclose(data("out.sgy"), function(cube, **options), atol=2e-3)
    assert close.mean() > 0.995  # slopes differ a little, which may tip the choice of a window


def test_physical_sizes_take_the_spacing_from_the_file(gpufilt, cube):
    gpufilt("dip-filter in.sgy out.sgy --method mean --radius 51 --half-height 8 --physical")
    assert snr(gf.dip_filter(cube, method="mean", radius=(2.04, 4.08), half_height=2), data("out.sgy")) > 100
    gpufilt("dip-filter in.sgy wide.sgy --method mean --adaptive --velocity 6000")
    assert snr(gf.dip_filter(cube, method="mean", adaptive=True, velocity=6000, spacing=SPACING), data("wide.sgy")) > 60
    np.save("in.npy", cube)
    assert "--spacing" in gpufilt("dip-filter in.npy out.npy --radius 50 --physical", code=1).err


def test_statistics_are_named_after_their_percentiles(gpufilt, cube):
    gpufilt("window-statistics in.sgy s.sgy --radius 1 --half-height 1 --percentiles 5,97.5")
    found = gf.window_statistics(cube, radius=1, half_height=1, percentiles=(5, 97.5))
    for name, expected in zip(("s", "s_deviation", "s_p5", "s_p97.5"), (*found[:2], *found[2]), strict=True):
        np.testing.assert_array_equal(data(f"{name}.sgy"), expected)


@pytest.mark.parametrize("unit", ["ms/trace", "ms/m", "degrees", "dip-azimuth"])
def test_slopes_in_any_unit(gpufilt, cube, unit):
    slopes = np.stack([np.full(cube.shape, 0.4), np.full(cube.shape, -0.7)])
    for name, part in zip("ab", gf.convert_slopes(slopes, to=unit, spacing=SPACING, velocity=3000), strict=True):
        builders.survey(Path(f"{name}.sgy"), part)
    command = f"dip-filter in.sgy out.sgy --method mean --slopes a.sgy b.sgy --slope-unit {unit}"
    if not unit.startswith("ms/"):
        assert "--velocity" in gpufilt(command, code=1).err
        command += " --velocity 3000"
    gpufilt(f"{command} --tile 20")
    assert snr(gf.dip_filter(cube, method="mean", slopes=slopes), data("out.sgy")) > 50


def test_traces_that_the_file_lacks_are_no_zeros(gpufilt):
    builders.survey(
        Path("in.sgy"), np.full((6, 7, 9), 0.8, np.float32), pick=[n for n in range(42) if n not in (9, 10, 17)]
    )
    gpufilt("dip-filter in.sgy out.sgy --method mean")
    np.testing.assert_array_equal(data("out.sgy"), data("in.sgy"))


def test_companions_must_fit(gpufilt, cube):
    builders.survey(Path("other.sgy"), cube, first=(102, 300))
    assert "inline" in gpufilt("kuwahara in.sgy out.sgy --amplitudes other.sgy", code=1).err
    assert "--slopes" in gpufilt("coherence in.sgy out.sgy --slope-unit degrees", code=1).err
    assert not Path("out.sgy").exists()
