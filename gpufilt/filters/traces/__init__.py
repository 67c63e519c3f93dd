"""The everyday steps that treat each trace by itself."""

from gpufilt.filters.traces.bandpass import bandpass
from gpufilt.filters.traces.decomposition import spectral_decomposition
from gpufilt.filters.traces.gain import agc, remove_agc
from gpufilt.filters.traces.instantaneous import envelope, instantaneous_frequency, instantaneous_phase
from gpufilt.filters.traces.rms import rms_amplitude

__all__ = [
    "agc",
    "bandpass",
    "envelope",
    "instantaneous_frequency",
    "instantaneous_phase",
    "remove_agc",
    "rms_amplitude",
    "spectral_decomposition",
]
