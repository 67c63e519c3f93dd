"""The prediction family in tiles, and from the command line."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.cli.main import main
from gpufilt.synthetic import faulted, noisy, plane_wave, snr
from tests.io.builders import column, noise, segy, trace_headers

CALLS = {
    "tensor": lambda data, _: gf.slopes(data),
    "pwd": lambda data, _: gf.slopes(data, method="pwd"),
    "similarity": lambda data, blurred: gf.local_similarity(blurred, data - blurred),
    "division": lambda data, blurred: gf.smooth_divide(data - blurred, blurred),
    "orthogonalize": lambda data, blurred: gf.orthogonalize(blurred, data - blurred).noise,
    "similarity-mean": lambda data, _: gf.plane_wave_filter(data),
    "median": lambda data, _: gf.plane_wave_filter(data, method="median"),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("shape", "chunks"), [((300, 200), (101, 99)), ((150, 12, 40), (75, 12, 40))])
def test_tiles_match_the_whole_where_amplitudes_vary_tenfold(name, shape, chunks):
    dask = pytest.importorskip("dask.array")
    gain = np.geomspace(1, 0.1, shape[0]).reshape(-1, *[1] * (len(shape) - 1)) * np.geomspace(1, 0.1, shape[-1])
    data = noisy(faulted(shape, faults=1).clean, 3) * gain
    arrays = data, ndimage.gaussian_filter(data, 1)
    whole, tiled = CALLS[name](*arrays), CALLS[name](*map(partial(dask.from_array, chunks=chunks), arrays))
    tiled = tiled.compute(scheduler="synchronous")
    assert min(snr(whole, tiled), snr(whole / gain, tiled / gain)) > 50


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda text: main([*text.split(), "--quiet"])


def test_slopes_feed_the_filter(command):
    data = noisy(faulted((12, 14, 40), faults=0).clean, 5)
    gf.write("in.sgy", data)
    assert command("slopes in.sgy p.sgy --method pwd") == 0
    assert command("plane-wave-filter in.sgy out.npy --method lum --ranks 5,13 --slopes p.sgy") == 0
    expected = gf.plane_wave_filter(data, method="lum", ranks=(5, 13), slopes=gf.slopes(data, method="pwd"))
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-5)


def test_slopes_take_their_units_from_the_file(command, capsys):
    gf.write("in.sgy", plane_wave((20, 48), 0.5), interval=2)
    assert command("slopes in.sgy ms.npy --slope-unit ms/trace") == 0
    np.testing.assert_allclose(np.load("ms.npy"), 1, atol=0.01)
    assert command("slopes in.sgy dip.npy --slope-unit dip-azimuth") == 1
    assert "give them with --spacing" in capsys.readouterr().err
    assert command("slopes in.sgy dip.npy --slope-unit dip-azimuth --spacing 1.5,2 --velocity 3000") == 0
    np.testing.assert_allclose(np.load("dip.npy"), 45, atol=0.3)
    assert not np.load("dip_azimuth.npy").any()
    assert command("plane-wave-filter in.sgy out.npy --method mean --slopes ms.npy --slope-unit ms/trace") == 0
    assert snr(gf.read("in.sgy").data, np.load("out.npy")) > 40


def test_commands_of_two_files(command):
    data = noisy(faulted((20, 40), faults=0).clean, 5)
    np.save("a.npy", 0.8 * data)
    np.save("b.npy", -0.2 * data)
    assert command("local-similarity a.npy c.npy --b b.npy --signed") == 0
    np.testing.assert_allclose(np.load("c.npy"), -1, atol=0.01)
    assert command("orthogonalize a.npy s.npy --removed b.npy") == 0
    np.testing.assert_allclose(np.load("s.npy"), 0.6 * data, atol=0.01)
    np.testing.assert_allclose(np.load("s_noise.npy"), 0, atol=0.01)


def test_the_stack_command_writes_a_trace_for_each_gather(command):
    data = np.random.default_rng(0).standard_normal((3, 6, 40)).astype(np.float32)
    gf.write("in.rsf", data, interval=2)
    assert command("stack in.rsf out.sgy --threshold 0.1") == 0
    stack = gf.read("out.sgy")
    assert stack.interval == 2
    np.testing.assert_allclose(stack.data, gf.similarity_stack(data, threshold=0.1), atol=1e-6)
    assert command("stack in.rsf out.sgy") == command("stack in.rsf in.rsf --overwrite") == 1
    np.testing.assert_array_equal(gf.read("in.rsf").data, data)


@pytest.mark.parametrize("output", ["out.sgy", "out.su"])
@pytest.mark.parametrize("areal", [False, True], ids=["line", "cube"])
def test_a_stack_keeps_the_headers_of_its_gathers(command, tmp_path, areal, output):
    gather, trace = np.indices((12, 5)).reshape(2, -1)
    fields = {21: 200 + 2 * gather, 37: 100 * trace + 50, 181: 7000 + 25 * gather, 233: 9 - gather}
    fields |= {73: fields[181] - fields[37] // 2, 81: fields[181] + fields[37] // 2}
    if areal:
        fields |= {189: 10 + gather // 4, 193: 30 + gather % 4}
    kept = np.flatnonzero((gather > 0) & ((gather != 3) | (trace > 1)))[::-1]  # a hole, a low fold, and backwards
    segy(tmp_path / "in.sgy", noise(60, 40)[kept], {byte: values[kept] for byte, values in fields.items()})
    assert command(f"stack in.sgy {output}") == 0

    stack, headers = gf.read(output), trace_headers(output, 40, 3600 * (output == "out.sgy"))
    assert stack.shape == ((3, 4, 40) if areal else (11, 40)) and not stack.gathers
    np.testing.assert_array_equal(stack.data[stack.live], gf.similarity_stack(gf.read("in.sgy").data))
    places = {byte: byte for byte in {21, 181, 189, 193, 233} & set(fields)}
    if output == "out.su":  # which has floats of its own from byte 181 on
        places = {233: 233, 9: 189, 21: 193} if areal else {233: 233, 21: 21}
    for byte, source in places.items():
        np.testing.assert_array_equal(column(headers, byte), fields[source][5::5])
    for byte in (73, 81):
        np.testing.assert_array_equal(column(headers, byte), fields[181][5::5])
    assert list(column(headers, 33, 2)) == [5, 5, 3, *[5] * 8] and not column(headers, 37).any()
