"""Attributes and their filters, all in one dip-oriented window."""

from gpufilt.filters.attributes.balancing import balance_spectrum
from gpufilt.filters.attributes.coherence import coherence, total_energy
from gpufilt.filters.attributes.curvature import curvature
from gpufilt.filters.attributes.filters import dip_filter
from gpufilt.filters.attributes.kuwahara import kuwahara
from gpufilt.filters.attributes.principal import principal_component_filter
from gpufilt.filters.attributes.statistics import window_statistics

__all__ = [
    "balance_spectrum",
    "coherence",
    "curvature",
    "dip_filter",
    "kuwahara",
    "principal_component_filter",
    "total_energy",
    "window_statistics",
]
