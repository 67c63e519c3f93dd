"""Diffusion filters."""

from gpufilt.filters.diffusion.ced import ced
from gpufilt.filters.diffusion.eced import eced
from gpufilt.filters.diffusion.eed import eed
from gpufilt.filters.diffusion.implicit import implicit_smoothing
from gpufilt.filters.diffusion.linear import linear_diffusion
from gpufilt.filters.diffusion.multiscale import multiscale_diffusion
from gpufilt.filters.diffusion.perona_malik import perona_malik

__all__ = ["ced", "eced", "eed", "implicit_smoothing", "linear_diffusion", "multiscale_diffusion", "perona_malik"]
