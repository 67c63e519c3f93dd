"""Trace interpolation along layers: the variational method of Andersson and Wittsten."""

from gpufilt.filters.interpolation.method import interpolate

__all__ = ["interpolate"]
