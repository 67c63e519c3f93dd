"""The layers against SciPy, and whole networks against PyTorch."""

import numpy as np
import pytest
from scipy import ndimage

from gpufilt.backends import get_backend
from gpufilt.filters.learned import Network, shipped
from gpufilt.filters.learned.layers import Convolution, add_coarse, pooled

SHAPES = [(1, 1, 3, 1), (3, 5, 2, 7), (2, 4, 5, 37)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("taps", "axis", "outputs"), [(1, 1, 8), (3, 0, 3), (3, 1, 11)])
def test_a_layer_is_a_sum_of_correlations(backend, shape, taps, axis, outputs):
    rng, device = np.random.default_rng(0), get_backend(backend)
    features, weights = rng.standard_normal(shape), rng.standard_normal((outputs, shape[2], taps, taps))
    bias = rng.standard_normal(outputs)
    expected = [
        offset
        + sum(
            ndimage.correlate(features[:, :, c], np.expand_dims(w, 1 - axis), mode="constant")
            for c, w in enumerate(row)
        )
        for row, offset in zip(weights, bias, strict=True)
    ]
    found = Convolution.of(weights, bias)(device, device.asarray(features), axis)
    np.testing.assert_allclose(device.to_host(found), np.maximum(np.stack(expected, 2), 0), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("planes", [1, 2])
def test_pooling_undoes_spreading(backend, shape, planes):
    device = get_backend(backend)
    fine = device.zeros(shape)
    coarse = np.random.default_rng(1).standard_normal(pooled(device, fine, planes).shape)
    add_coarse(device, device.asarray(coarse), fine, planes)
    np.testing.assert_allclose(device.to_host(pooled(device, fine, planes)), coarse, atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 5, 21, 19), (1, 5, 9, 11, 21)])
def test_a_network_gives_what_pytorch_does(backend, shape):
    torch = pytest.importorskip("torch", reason="PyTorch is only installed for training")
    from training.unet import UNet

    torch.manual_seed(0)
    twin, device = UNet(len(shape) - 2, 5, 3, (12, 16, 24), (1, 2, 2), (1, 2)).half().float(), get_backend(backend)
    x = torch.randn(shape)
    features, expected = (
        (a.transpose(0, 2, 1, 3) if a.ndim == 4 else a[0].transpose(1, 2, 0, 3))
        for a in (x.numpy(), twin(x).detach().numpy())
    )
    found = Network(twin.arrays())(device, device.asarray(features))
    np.testing.assert_allclose(device.to_host(found), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["nothing-1", "../weights/denoise-2d-1", 3, None])
def test_an_unknown_network_is_refused(name):
    with pytest.raises(ValueError, match="has no network"):
        shipped(name)
