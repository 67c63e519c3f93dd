"""Thin adapters over the packages that gpufilt is compared with; `benchmarks.peers.Peer` runs them by name.

Arrays are (trace, time) or (inline, crossline, time). Each adapter imports its own package. The ITK adapter needs
Python 3.9, so this module runs there too.
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]
SAMPLE_INTERVAL = 0.004  # seconds; pydrr takes its band in Hz


# Slopes: dt/dx in samples per trace, one array for each lateral axis.


def pyseistr_slopes(data: Array, rect_t: int = 10, rect_x: int = 10) -> list[Array]:
    """Plane-wave destruction with triangle smoothing of the given radii."""
    import pyseistr

    if data.ndim == 2:
        return [_time_last(pyseistr.dip2dc(_time_first(data), rect=[rect_t, rect_x, 1], verb=0))]
    return [_time_last(s) for s in pyseistr.dip3dc(_time_first(data), rect=[rect_t, rect_x, rect_x], verb=0)]


def pylops_slopes(data: Array, smooth: float) -> list[Array]:
    """Structure-tensor slopes. The function is 2-D only, so a volume goes through it section by section."""
    from pylops.utils.signalprocessing import slope_estimate

    if data.ndim == 2:
        return [_time_last(-slope_estimate(_time_first(data), smooth=smooth)[0])]
    along_inline = np.stack([pylops_slopes(data[:, j], smooth)[0] for j in range(data.shape[1])], axis=1)
    return [along_inline, np.stack([pylops_slopes(section, smooth)[0] for section in data])]


def pylops_pwd_slopes(data: Array, smooth: int, damp: float = 0.0) -> list[Array]:
    from pylops.utils.signalprocessing import pwd_slope_estimate

    moved = _time_first(data)
    return [_time_last(pwd_slope_estimate(moved, nsmooth=smooth, damp=damp, axis=a)) for a in range(1, data.ndim)]


def structure_tensor_slopes(data: Array, sigma: float, rho: float) -> list[Array]:
    import structure_tensor as st

    if data.ndim == 2:
        tangent = st.eig_special_2d(st.structure_tensor_2d(data, sigma, rho))[1]
        return [tangent[1] / tangent[0]]
    values, vectors = st.eig_special_3d(st.structure_tensor_3d(data, sigma, rho), full=True)
    normal = vectors[values.mean(axis=(1, 2, 3)).argmax()]
    return [-normal[2] / normal[0], -normal[1] / normal[0]]


# Building blocks


def structure_tensor_eigen(data: Array, sigma: float = 1.0, rho: float = 2.0) -> tuple[Array, Array]:
    import structure_tensor as st

    return st.eig_special_3d(st.structure_tensor_3d(data, sigma, rho), full=True)


def diplib_eigen(data: Array, sigma: float = 1.0, rho: float = 2.0, method: str = "fast") -> tuple[Array, Array]:
    dip = _diplib()
    tensor = dip.StructureTensor(dip.Image(data, None), gradientSigmas=[sigma], tensorSigmas=[rho])
    values, vectors = dip.EigenDecomposition(tensor, method=method)
    return np.asarray(values), np.asarray(vectors)


def skimage_eigenvalues(data: Array, rho: float = 2.0) -> Array:
    """Sobel gradients and eigenvalues only: scikit-image offers no gradient scale and no eigenvectors."""
    from skimage import feature

    return feature.structure_tensor_eigenvalues(feature.structure_tensor(data, sigma=rho, mode="nearest"))


def pyseistr_smooth(
    data: Array, slopes: Sequence[Array], radius: int, median: bool = False, order: int = 2, eps: float = 0.01
) -> Array:
    """Mean or median along the given slopes, over `radius` traces each way."""
    import pyseistr

    arrays = [_time_first(a) for a in (data, *slopes)]
    if data.ndim == 2:
        smooth = pyseistr.somf2dc if median else pyseistr.somean2dc
        return _time_last(smooth(*arrays, radius, order=order, eps=eps, verb=0))
    smooth = pyseistr.somf3dc if median else pyseistr.somean3dc
    return _time_last(smooth(*arrays, radius, radius, order=order, eps=eps, verb=0))


def pyortho_similarity(first: Array, second: Array, radius: int = 5, iterations: int = 20) -> Array:
    import pyortho

    with _quiet():
        rect = _rect(radius, first.ndim)
        return _time_last(pyortho.localsimic(_time_first(first), _time_first(second), rect, iterations, verb=0))


def pyortho_orthogonalize(data: Array, estimate: Array, radius: int, iterations: int = 20) -> Array:
    """`estimate` plus the signal that leaked into `data - estimate`."""
    import pyortho

    signal, noise = _time_first(estimate), _time_first(data - estimate)
    with _quiet():
        return _time_last(pyortho.localorthoc(signal, noise, _rect(radius, data.ndim), iterations, verb=0)[0])


def bruges_coherence(data: Array, kind: str = "marfurt", window: tuple[int, int, int] = (3, 3, 9)) -> Array:
    """One of "marfurt", "gersztenkorn" and "gst".

    bruges' `discontinuity` computes all three whichever is asked for, so this calls the parts it is made of.
    """
    from importlib import import_module

    module = import_module("bruges.attribute.discontinuity")
    if kind == "gst":
        return module.gst_discontinuity(data, window)
    return module.moving_window(data, getattr(module, kind), window)


def diplib_median(data: Array, size: int) -> Array:
    dip = _diplib()
    return np.asarray(dip.MedianFilter(dip.Image(data, None), dip.Kernel(size, "rectangular")))


# Denoisers


def scipy_gaussian(data: Array, sigma_x: float, sigma_t: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(data, _per_axis(sigma_x, sigma_t, data.ndim))


def scipy_median(data: Array, size_x: int, size_t: int) -> Array:
    from scipy import ndimage

    return ndimage.median_filter(data, _per_axis(size_x, size_t, data.ndim))


def skimage_tv(data: Array, weight: float) -> Array:
    from skimage import restoration

    return restoration.denoise_tv_chambolle(data, weight=weight, eps=0, max_num_iter=40)


def skimage_nlm(data: Array, h: float, patch: int, distance: int) -> Array:
    from skimage import restoration

    return restoration.denoise_nl_means(data, patch_size=patch, patch_distance=distance, h=h)


def skimage_wavelet(data: Array, sigma: float, wavelet: str) -> Array:
    from skimage import restoration

    return restoration.denoise_wavelet(data, sigma=sigma, wavelet=wavelet, rescale_sigma=False)


def medpy_perona_malik(data: Array, iterations: int, kappa: float) -> Array:
    from medpy.filter.smoothing import anisotropic_diffusion

    return anisotropic_diffusion(data, niter=iterations, kappa=kappa, gamma=0.05, option=2)


def sitk_perona_malik(data: Array, iterations: int, conductance: float) -> Array:
    import SimpleITK as sitk

    image = sitk.GradientAnisotropicDiffusion(
        sitk.GetImageFromArray(data), timeStep=0.05, conductanceParameter=conductance, numberOfIterations=iterations
    )
    return sitk.GetArrayFromImage(image)


def diplib_perona_malik(data: Array, iterations: int, kappa: float) -> Array:
    dip = _diplib()
    return np.asarray(dip.PeronaMalikDiffusion(dip.Image(data, None), iterations, kappa, 0.05, "quadratic"))


def diplib_ced(data: Array, sigma: float, rho: float, iterations: int) -> Array:
    dip = _diplib()
    return np.asarray(dip.CoherenceEnhancingDiffusion(dip.Image(data, None), sigma, rho, iterations))


def diplib_kuwahara(data: Array, size: int, threshold: float = 0.0) -> Array:
    dip = _diplib()
    return np.asarray(dip.Kuwahara(dip.Image(data, None), dip.Kernel(size, "rectangular"), threshold))


def bruges_kuwahara(data: Array, size: int) -> Array:
    """2-D only, and needs NumPy older than 1.24."""
    from bruges.filters import kuwahara

    return kuwahara(data, size).astype(np.float32)


def itk_diffusion(
    data: Array,
    kind: str,
    time: float,
    contrast: float = 0.05,
    sigma: float = 1.0,
    rho: float = 2.0,
    alpha: float = 0.01,
    steps_per_tensor: int = 5,
    on_tensor_update: Callable[[float], None] | None = None,
) -> Array:
    """Lattice-basis-reduction diffusion; `kind` is "EED", "cEED", "CED" or "cCED".

    `on_tensor_update` is called with the fraction of `time` done, each time the filter reports progress.
    """
    import itk

    image = itk.image_from_array(np.ascontiguousarray(data))
    diffusion = itk.CoherenceEnhancingDiffusionImageFilter.New(image)
    diffusion.SetEnhancement(getattr(diffusion, f"EnhancementType_{kind}"))
    diffusion.SetDiffusionTime(time)
    diffusion.SetLambda(contrast)
    diffusion.SetNoiseScale(sigma)
    diffusion.SetFeatureScale(rho)
    diffusion.SetAlpha(alpha)
    diffusion.SetMaxTimeStepsBetweenTensorUpdates(steps_per_tensor)
    if on_tensor_update:
        diffusion.AddObserver(itk.ProgressEvent(), lambda: on_tensor_update(diffusion.GetProgress()))
    diffusion.Update()
    return itk.array_from_image(diffusion.GetOutput())


def pyseistr_mean(data: Array, radius: int, rect_t: int, rect_x: int, presmooth: float = 0.0, **spray: Any) -> Array:
    """Slopes from the data after a Gaussian of width `presmooth`, then the mean along them."""
    return pyseistr_smooth(data, _presmoothed_slopes(data, rect_t, rect_x, presmooth), radius, **spray)


def pyseistr_median(data: Array, radius: int, rect_t: int, rect_x: int, presmooth: float = 0.0, **spray: Any) -> Array:
    return pyseistr_smooth(data, _presmoothed_slopes(data, rect_t, rect_x, presmooth), radius, median=True, **spray)


def pyseistr_two_pass(
    data: Array, radius: int, rect_t: int, rect_x: int, presmooth: float = 0.0, median: bool = False, **spray: Any
) -> Array:
    """The 2-D filter along one lateral axis of a volume, then along the other.

    It avoids `somean3dc`, which dims the sides of a volume and is unstable at its top and bottom.
    """
    for axis, slopes in enumerate(_presmoothed_slopes(data, rect_t, rect_x, presmooth)):
        sections = zip(np.moveaxis(data, 1 - axis, 0), np.moveaxis(slopes, 1 - axis, 0))
        data = np.stack([pyseistr_smooth(d, [s], radius, median, **spray) for d, s in sections], axis=1 - axis)
    return data


def pyseistr_mean_ortho(data: Array, ortho_radius: int, **mean: Any) -> Array:
    smooth = pyseistr_mean if data.ndim == 2 else pyseistr_two_pass
    return pyortho_orthogonalize(data, smooth(data, **mean), ortho_radius)


def pydrr_windowed(data: Array, rank: int, damping: float, window_t: int, window_x: int, high_hz: float) -> Array:
    """Damped rank reduction in half-overlapping windows, over 0 to `high_hz`."""
    import pydrr

    windows = {"n1win": window_t, "n2win": window_x, "n3win": window_x if data.ndim == 3 else 1}
    with _quiet():
        return _time_last(pydrr.drr3d_win(_time_first(data), 0, high_hz, SAMPLE_INTERVAL, rank, damping, **windows))


def block_matching(data: Array, sigma: float, band: float | None = None) -> Array:
    """BM3D for a section, BM4D for a volume, given the noise's standard deviation.

    `band` is the peak frequency, in cycles per sample, of noise with a Ricker spectrum along time.
    """
    noise: Any = sigma
    if band is not None:
        relative = (np.fft.fftfreq(data.shape[-1]) / band) ** 2
        power = (relative * np.exp(-relative)) ** 2 + 1e-6
        noise = np.broadcast_to(power / power.mean() * sigma**2 * data.size, data.shape).copy()
    if data.ndim == 2:
        import bm3d

        profile = bm3d.BM3DProfile()
        profile.num_threads = 1
        return bm3d.bm3d(data, noise, profile).astype(np.float32)
    import bm4d

    profile = bm4d.BM4DProfile()
    profile.num_threads = 1
    return bm4d.bm4d(data, noise, profile).astype(np.float32)


DENOISERS: dict[str, Callable[..., Array]] = {
    "bm3d/bm4d": block_matching,
    "pydrr": pydrr_windowed,
    "pyseistr-mean": pyseistr_mean,
    "pyseistr-mean+pyortho": pyseistr_mean_ortho,
    "pyseistr-two-pass": pyseistr_two_pass,
    "pyseistr-median": pyseistr_median,
    "itk-eed": itk_diffusion,
    "itk-ced": itk_diffusion,
    "diplib-ced": diplib_ced,
    "diplib-perona-malik": diplib_perona_malik,
    "sitk-perona-malik": sitk_perona_malik,
    "medpy-perona-malik": medpy_perona_malik,
    "diplib-kuwahara": diplib_kuwahara,
    "bruges-kuwahara": bruges_kuwahara,
    "skimage-nlm": skimage_nlm,
    "skimage-tv": skimage_tv,
    "skimage-wavelet": skimage_wavelet,
    "scipy-gaussian": scipy_gaussian,
    "scipy-median": scipy_median,
}


# Trace interpolation of a section; `known` has one flag per trace and the other traces are ignored.


def spline_interpolate(data: Array, known: NDArray[np.bool_]) -> Array:
    """Cubic spline across traces, holding the end traces instead of extrapolating."""
    from scipy.interpolate import CubicSpline

    where = np.flatnonzero(known)
    return CubicSpline(where, data[known])(np.clip(np.arange(len(data)), where[0], where[-1])).astype(np.float32)


def pyseistr_interpolate(
    data: Array, known: NDArray[np.bool_], rect_t: int, rect_x: int, slopes_from: str = "spline", rounds: int = 1
) -> Array:
    """Plane-wave interpolation; further `rounds` estimate the slopes again from the last result.

    The first slopes come from the "spline" result, from the "masked" data, or from the known traces "packed" together.
    """
    import pyseistr

    mask = _time_first(np.broadcast_to(known[:, None], data.shape))
    observed = _time_first(data) * mask
    if slopes_from == "masked":
        slopes = pyseistr.dip2dc(observed, rect=[rect_t, rect_x, 1], mask=mask, verb=0)
    elif slopes_from == "packed":
        where = np.flatnonzero(known)
        packed = pyseistr_slopes(data[known], rect_t, max(2, round(rect_x * known.mean())))[0]
        per_trace = packed[:-1].T / np.diff(where)
        slopes = np.array([np.interp(np.arange(len(data)) + 0.5, (where[1:] + where[:-1]) / 2, s) for s in per_trace])
    else:
        slopes = pyseistr_slopes(spline_interpolate(data, known), rect_t, rect_x)[0].T
    for done in range(1, rounds + 1):
        result = _time_last(pyseistr.soint2dc(observed, mask, slopes, order=2, niter=100, verb=0))
        if done < rounds:
            slopes = pyseistr_slopes(result, rect_t, rect_x)[0].T
    return result


def pydrr_interpolate(
    data: Array, known: NDArray[np.bool_], rank: int, damping: float, window_x: int, iterations: int
) -> Array:
    """Rank-reduction reconstruction over 0 to 65 Hz, in half-overlapping windows of `window_x` traces.

    The windows are made here because pydrr's own `drr3drecon_win` raises IndexError on a section.
    """
    import pydrr

    mask = _time_first(np.broadcast_to(known[:, None], data.shape))
    observed = _time_first(data) * mask
    taper = np.hanning(window_x + 2)[1:-1]
    total, weight = np.zeros(observed.shape), np.zeros(len(data))
    for start in [*range(0, len(data) - window_x, window_x // 2), len(data) - window_x]:
        x = slice(start, start + window_x)
        with _quiet():
            part = pydrr.drr3drecon(observed[:, x], mask[:, x], 0, 65, SAMPLE_INTERVAL, rank, damping, iterations)
        total[:, x] += taper * part
        weight[x] += taper
    return _time_last(total / weight)


def _presmoothed_slopes(data: Array, rect_t: int, rect_x: int, presmooth: float) -> list[Array]:
    return pyseistr_slopes(scipy_gaussian(data, presmooth, presmooth), rect_t, rect_x)


def _diplib() -> Any:
    with _quiet():
        import diplib

    diplib.SetNumberOfThreads(1)
    return diplib


def _quiet() -> contextlib.AbstractContextManager[Any]:
    return contextlib.redirect_stdout(io.StringIO())


def _per_axis(lateral: float, time: float, ndim: int) -> tuple[float, ...]:
    return (lateral,) * (ndim - 1) + (time,)


def _rect(radius: int, ndim: int) -> list[int]:
    return [radius, radius, radius if ndim == 3 else 1]


def _time_first(data: NDArray[Any]) -> Array:
    return np.ascontiguousarray(np.moveaxis(data, -1, 0), np.float32)


def _time_last(data: NDArray[Any]) -> Array:
    return np.ascontiguousarray(np.moveaxis(data, 0, -1), np.float32)
