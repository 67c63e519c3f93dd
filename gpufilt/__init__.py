"""Structure-oriented filtering of 2-D and 3-D seismic data.

Everything public is here as `gpufilt.NAME`, or in `gpufilt.plot` and `gpufilt.synthetic`. Other modules may change.
"""

__version__ = "0.1.0"

from gpufilt import plot, synthetic
from gpufilt.backends import BackendError, BackendWarning
from gpufilt.denoising import denoise
from gpufilt.diffusion import ced, eced, eed, implicit_smoothing, linear_diffusion, multiscale_diffusion, perona_malik
from gpufilt.engine import Estimate, estimate
from gpufilt.io import Volume, read, write
from gpufilt.structure import eigensystem, structure_tensor

__all__ = [
    "BackendError",
    "BackendWarning",
    "Estimate",
    "Volume",
    "ced",
    "denoise",
    "eced",
    "eed",
    "eigensystem",
    "estimate",
    "implicit_smoothing",
    "linear_diffusion",
    "multiscale_diffusion",
    "perona_malik",
    "plot",
    "read",
    "structure_tensor",
    "synthetic",
    "write",
]
