"""Attributes and their filters, all in one dip-oriented window."""

from gpufilt.attributes.balancing import balance_spectrum
from gpufilt.attributes.blocking import kuwahara
from gpufilt.attributes.filters import dip_filter
from gpufilt.attributes.principal import principal_component_filter
from gpufilt.attributes.similarity import coherence, total_energy
from gpufilt.attributes.statistics import window_statistics

__all__ = [
    "balance_spectrum",
    "coherence",
    "dip_filter",
    "kuwahara",
    "principal_component_filter",
    "total_energy",
    "window_statistics",
]
