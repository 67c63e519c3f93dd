"""Slopes, shaping regularisation, local similarity, and filters that predict along plane waves."""

from gpufilt.filters.prediction.filters import plane_wave_filter
from gpufilt.filters.prediction.local_slopes import slopes
from gpufilt.filters.prediction.shaping import smooth_divide, triangle_smooth
from gpufilt.filters.prediction.similarity import local_similarity, orthogonalize
from gpufilt.filters.prediction.stacking import similarity_stack
from gpufilt.filters.structure.units import convert_slopes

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
