"""The public names. Importing this also registers every filter in `gpufilt.engine.METHODS`."""

import gpufilt.plot as plot  # not `from gpufilt`, which would ask for the names that are being loaded here
import gpufilt.synthetic as synthetic
from gpufilt.backends import BackendError, BackendWarning
from gpufilt.batch.stacking import similarity_stack
from gpufilt.engine import Estimate, estimate
from gpufilt.engine.recipes import Recipe
from gpufilt.filters.attributes import (
    balance_spectrum,
    coherence,
    curvature,
    dip_filter,
    kuwahara,
    principal_component_filter,
    total_energy,
    window_statistics,
)
from gpufilt.filters.denoising import denoise, remove_footprint
from gpufilt.filters.diffusion import (
    ced,
    eced,
    eed,
    implicit_smoothing,
    linear_diffusion,
    multiscale_diffusion,
    perona_malik,
)
from gpufilt.filters.faults import (
    Faults,
    detect_faults,
    enhance_faults,
    fault_sticks,
    fault_surfaces,
    fault_table,
    fault_throw,
    label_faults,
    skeletonize,
)
from gpufilt.filters.horizons import between_horizons, fault_connectivity, horizon_slice
from gpufilt.filters.interpolation import interpolate
from gpufilt.filters.prediction import (
    convert_slopes,
    local_similarity,
    orthogonalize,
    plane_wave_filter,
    slopes,
    smooth_divide,
    triangle_smooth,
)
from gpufilt.filters.structure import eigensystem, structure_tensor
from gpufilt.filters.traces import (
    agc,
    bandpass,
    envelope,
    instantaneous_frequency,
    instantaneous_phase,
    remove_agc,
    rms_amplitude,
    spectral_decomposition,
)
from gpufilt.io import Volume, read, write
from gpufilt.io.interpretation.horizons import read_horizon
from gpufilt.io.interpretation.sticks import write_sticks
from gpufilt.io.interpretation.surfaces import write_surfaces
from gpufilt.io.interpretation.tables import write_fault_table

__all__ = [
    "BackendError",
    "BackendWarning",
    "Estimate",
    "Faults",
    "Recipe",
    "Volume",
    "agc",
    "balance_spectrum",
    "bandpass",
    "between_horizons",
    "ced",
    "coherence",
    "convert_slopes",
    "curvature",
    "denoise",
    "detect_faults",
    "dip_filter",
    "eced",
    "eed",
    "eigensystem",
    "enhance_faults",
    "envelope",
    "estimate",
    "fault_connectivity",
    "fault_sticks",
    "fault_surfaces",
    "fault_table",
    "fault_throw",
    "horizon_slice",
    "implicit_smoothing",
    "instantaneous_frequency",
    "instantaneous_phase",
    "interpolate",
    "kuwahara",
    "label_faults",
    "linear_diffusion",
    "local_similarity",
    "multiscale_diffusion",
    "orthogonalize",
    "perona_malik",
    "plane_wave_filter",
    "plot",
    "principal_component_filter",
    "read",
    "read_horizon",
    "remove_agc",
    "remove_footprint",
    "rms_amplitude",
    "similarity_stack",
    "skeletonize",
    "slopes",
    "smooth_divide",
    "spectral_decomposition",
    "structure_tensor",
    "synthetic",
    "total_energy",
    "triangle_smooth",
    "window_statistics",
    "write",
    "write_fault_table",
    "write_sticks",
    "write_surfaces",
]
