"""Faults drawn from formulas, and layers with a known throw."""

import numpy as np

import gpufilt as gf


def drawn(*planes):
    """Faults from (mask, dip, azimuth); later ones cover earlier ones."""
    shape = planes[0][0].shape
    faults = gf.Faults(np.zeros(shape), np.full(shape, np.nan), np.full(shape, np.nan))
    for mask, *angles in planes:
        for array, value in zip(faults, (0.8, *angles), strict=True):
            array[mask] = np.broadcast_to(value, shape)[mask]
    return faults


def layers(age, seed=0):
    """The image of unbroken layers at these times, of about unit RMS."""
    rng = np.random.default_rng(seed)
    waves = zip(rng.uniform(0.03, 0.16, 30), rng.uniform(0, 2 * np.pi, 30), strict=True)
    return (sum(np.cos(2 * np.pi * frequency * age + phase) for frequency, phase in waves) / 15**0.5).astype("f4")


def slipped(shape, lean, slope, throw):
    """(data, the fault's samples) of dipping layers whose later traces have slid down the fault by `throw` in all."""
    *_, x, t = np.indices(shape)
    across = x - shape[-2] / 2 - lean * (t - shape[-1] / 2)
    down = throw / 2 * np.sign(across + 1e-6)
    return layers(t - down - slope * (x - lean * down)), (across >= -0.5) & (across < 0.5)
