"""Formats that store a plain array: Madagascar, SEPlib, .npy, raw samples and Zarr."""
