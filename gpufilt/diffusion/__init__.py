"""Diffusion filters."""

from gpufilt.diffusion.ced import ced
from gpufilt.diffusion.eced import eced
from gpufilt.diffusion.eed import eed
from gpufilt.diffusion.implicit import implicit_smoothing
from gpufilt.diffusion.linear import linear_diffusion
from gpufilt.diffusion.multiscale import multiscale_diffusion
from gpufilt.diffusion.perona_malik import perona_malik

__all__ = ["ced", "eced", "eed", "implicit_smoothing", "linear_diffusion", "multiscale_diffusion", "perona_malik"]
