"""Diffusion filters."""
