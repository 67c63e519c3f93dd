"""The everyday steps that treat each trace by itself."""

from gpufilt.filters.traces.bandpass import bandpass

__all__ = ["bandpass"]
