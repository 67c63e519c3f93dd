"""The denoiser with nothing to tune."""

from gpufilt.denoising.automatic import denoise

__all__ = ["denoise"]
