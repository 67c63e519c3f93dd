"""Structure-oriented filtering of 2-D and 3-D seismic data.

Everything public is here as `gpufilt.NAME`, or in `gpufilt.plot` and `gpufilt.synthetic`. Other modules may change.
"""

__version__ = "0.1.0"

from gpufilt import plot, synthetic
from gpufilt.attributes import (
    balance_spectrum,
    coherence,
    dip_filter,
    kuwahara,
    principal_component_filter,
    total_energy,
    window_statistics,
)
from gpufilt.backends import BackendError, BackendWarning
from gpufilt.denoising import denoise
from gpufilt.diffusion import ced, eced, eed, implicit_smoothing, linear_diffusion, multiscale_diffusion, perona_malik
from gpufilt.engine import Estimate, estimate
from gpufilt.io import Volume, read, write
from gpufilt.prediction import (
    convert_slopes,
    local_similarity,
    orthogonalize,
    plane_wave_filter,
    similarity_stack,
    slopes,
    smooth_divide,
    triangle_smooth,
)
from gpufilt.structure import eigensystem, structure_tensor

__all__ = [
    "BackendError",
    "BackendWarning",
    "Estimate",
    "Volume",
    "ced",
    "convert_slopes",
    "denoise",
    "eced",
    "eed",
    "eigensystem",
    "estimate",
    "implicit_smoothing",
    "linear_diffusion",
    "local_similarity",
    "multiscale_diffusion",
    "orthogonalize",
    "perona_malik",
    "plane_wave_filter",
    "balance_spectrum",
    "coherence",
    "denoise",
    "dip_filter",
    "eigensystem",
    "estimate",
    "kuwahara",
    "plot",
    "principal_component_filter",
    "read",
    "similarity_stack",
    "slopes",
    "smooth_divide",
    "structure_tensor",
    "synthetic",
    "triangle_smooth",
    "total_energy",
    "window_statistics",
    "write",
]
