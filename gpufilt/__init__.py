"""Structure-oriented filtering of 2-D and 3-D seismic data."""

__version__ = "0.1.0"
