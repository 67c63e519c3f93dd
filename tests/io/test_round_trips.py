"""Any geometry, written and read back in any format, is the same or the writer says what was lost.

Set GPUFILT_FUZZ to the number of geometries for a longer run.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
import pytest

from gpufilt.io import Axis, Volume, read, write
from gpufilt.io.axes import Placement
from gpufilt.io.sources import ArraySource

GEOMETRIES = int(os.environ.get("GPUFILT_FUZZ", 40))
VERTICAL = [
    ("time", 0, 4, "ms"), ("time", 1002.5, 0.5, "ms"), ("time", -0.1, 0.002, "s"), ("time", 40_000, 50, "ms"),
    ("depth", 500, 12.5, "m"), ("depth", 0.6, 0.004, "km"), ("depth", 0, 40, "m"), ("depth", -100, 10, "ft"),
    ("depth", 5, 10, ""), ("frequency", 0, 0.25, "Hz"),
]  # fmt: skip
LATERAL = [("inline", "crossline"), ("crossline", "inline"), ("gather", "offset"), ("cdp",), ("inline",), ("distance",)]
IN_SI = {"ms": (1e-3, "s"), "km": (1e3, "m")}


def random_volume(rng):
    names = LATERAL[rng.integers(len(LATERAL))]
    axes = [
        Axis(name, int(rng.integers(3, 9)), int(rng.integers(-50, 3000)), int(rng.choice([1, 1, 2, 5, -1, -4])))
        for name in names
    ]
    placement = None
    if names == ("distance",):
        axes = [replace(axes[0], step=0.0125, unit="km")]
    elif "gather" not in names and rng.random() < 0.7:
        turn = np.exp(2j * np.pi * rng.random())
        steps = [(step.real, step.imag) for step in (25 * turn, rng.choice([12.5j, -50j]) * turn)[: len(axes)]]
        bends = 5e5 + 6e6j + np.cumsum(25 * turn * np.exp(0.2j * np.arange(axes[0].size)))
        path = tuple((k, z.real, z.imag) for k, z in enumerate(bends)) if len(axes) == 1 else ()
        placement = Placement((5e5, 6e6), tuple(steps), "m", path)
    name, start, step, unit = VERTICAL[rng.integers(len(VERTICAL))]
    axes.append(Axis(name, 5, start, step, unit))
    shape = [axis.size for axis in axes]
    numbered = np.arange(1, 1 + np.prod(shape), dtype=np.float32).reshape(shape)  # so that each sample can be found
    return Volume(ArraySource(numbered), tuple(axes), gathers="gather" in names, placement=placement)


def facts(volume):
    """Where each sample lies, by its value: nothing here depends on the order of the axes or on their directions."""
    data = volume.data
    *traces, times = np.unravel_index(np.argsort(data, axis=None), data.shape)
    scale, unit = IN_SI.get(volume.unit, (1, volume.unit))
    numbers = [axis.values[k] for axis, k in zip(volume.axes, traces, strict=False)]
    numbers = numbers[:1] if volume.gathers else numbers[::-1] if volume.axes[0].name == "crossline" else numbers
    return {
        "gathers": volume.gathers,
        "unit": unit,
        "times": pytest.approx(volume.samples[times] * scale, rel=1e-6, abs=1e-9),
        "numbers": pytest.approx(np.concatenate(numbers)),
        "map": pytest.approx(np.concatenate(volume.coordinates(*traces) or [[]]), rel=0, abs=0.6),
    }


def same(before, after):
    return all(getattr(fact, "expected", fact) == facts(after)[name] for name, fact in facts(before).items())


@pytest.mark.parametrize("seed", range(GEOMETRIES))
def test_a_chain_of_conversions(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    pytest.importorskip("zarr")
    rng = np.random.default_rng(seed)
    volume = random_volume(rng)
    for k, suffix in enumerate([*rng.permutation([".sgy", ".su", ".rsf", ".H", ".zarr"]), ".npy"]):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            write(tmp_path / f"{k}{suffix}", volume)
        copy = read(tmp_path / f"{k}{suffix}")
        np.testing.assert_array_equal(np.sort(copy.data, axis=None), np.sort(volume.data, axis=None))
        lost = [str(warning.message) for warning in said if "does not keep" in str(warning.message)]
        assert same(volume, copy) or lost, suffix
        assert not copy.notes
        # Every format holds line numbers and map positions, and times and depths in SEG-Y's units.
        ordinary = volume.unit in ("ms", "s", "m", "km") and "distance" not in volume.axes[0].name
        assert not lost or suffix == ".npy" or (suffix in (".sgy", ".su") and not ordinary)
        volume = copy
