import numpy as np
import pytest
import pywt

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import example_data
from gpufilt.filters.diffusion.wavelets import Transform
from gpufilt.synthetic import faulted, noisy, snr


def compact(shape, margin):
    """Noise with zeros around it, so that no rule for the edges matters."""
    return np.pad(np.random.default_rng(0).standard_normal(shape), margin).astype(np.float32)


@pytest.mark.parametrize(("wavelet", "shape"), [("sym8", (8, 12)), ("bior2.2", (8, 12)), ("db2", (4, 4, 8))])
@pytest.mark.parametrize("decimated", [False, True])
def test_bands_match_pywavelets_and_invert(backend, wavelet, shape, decimated):
    engine, data = get_backend(backend), compact(shape, 4 * pywt.Wavelet(wavelet).dec_len)
    transform, bands = Transform(engine, wavelet, 2, decimated), {}

    def keep(level, name, band):
        bands[level, name] = engine.to_host(band)
        return band

    rebuilt = transform.rebuilt(engine.asarray(data), keep, list(transform.bands(data.ndim, True)))
    np.testing.assert_allclose(engine.to_host(rebuilt), data, atol=1e-5)
    levels = pywt.wavedecn(data, wavelet, "periodization", 2)[1:] if decimated else pywt.swtn(data, wavelet, 2)
    for level, wanted in enumerate(levels[::-1]):
        for name in (name for name in wanted if "d" in name):
            np.testing.assert_allclose(bands[level, name], wanted[name], atol=1e-5)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("decimated", [False, True])
def test_no_iterations_return_the_input(ndim, decimated):
    data = example_data(ndim)
    np.testing.assert_array_equal(gf.multiscale_diffusion(data, iterations=0, decimated=decimated), data)


@pytest.mark.parametrize("shape", [(161, 127), (25, 27, 63)])
@pytest.mark.parametrize("level", [0, 10])
def test_it_beats_a_single_scale(shape, level):
    clean = faulted(shape, 4, faults=2).clean
    data = noisy(clean, level)
    assert snr(clean, gf.multiscale_diffusion(data)) > snr(clean, gf.perona_malik(data)) + 0.5


@pytest.mark.parametrize("options", [{"decimated": True}, {"approximation": True}, {"wavelet": "db4", "levels": 3}])
def test_its_variants_remove_noise_up_to_the_edges(options):
    clean = faulted((101, 99), 4, faults=1).clean
    rim = np.pad(np.zeros((95, 93), bool), 3, constant_values=True)
    assert snr(clean, gf.multiscale_diffusion(noisy(clean, 0), **options), rim) > 4


def test_pure_noise_is_mostly_removed():
    assert gf.multiscale_diffusion(np.random.default_rng(0).standard_normal((64, 64))).std() < 0.4


@pytest.mark.parametrize(
    ("options", "message"),
    [({"wavelet": "morl"}, "sym2 to sym20"), ({"levels": 6}, "use 5 or fewer"), ({"levels": 0}, "at least 1")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gf.multiscale_diffusion(example_data(2), **options)
