"""The denoiser with nothing to tune, and its stage for acquisition footprint."""

from gpufilt.filters.denoising.automatic import denoise
from gpufilt.filters.denoising.footprint import remove_footprint

__all__ = ["denoise", "remove_footprint"]
