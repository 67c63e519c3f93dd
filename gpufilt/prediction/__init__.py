"""Slopes, shaping regularisation, local similarity, and filters that predict along plane waves."""

from gpufilt.prediction.filters import plane_wave_filter
from gpufilt.prediction.local_slopes import slopes
from gpufilt.prediction.shaping import smooth_divide, triangle_smooth
from gpufilt.prediction.similarity import local_similarity, orthogonalize
from gpufilt.prediction.stacking import similarity_stack
from gpufilt.structure.units import convert_slopes

__all__ = [
    "convert_slopes",
    "local_similarity",
    "orthogonalize",
    "plane_wave_filter",
    "similarity_stack",
    "slopes",
    "smooth_divide",
    "triangle_smooth",
]
