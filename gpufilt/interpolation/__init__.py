"""Trace interpolation along layers: the variational method of Andersson and Wittsten."""

from gpufilt.interpolation.method import interpolate

__all__ = ["interpolate"]
