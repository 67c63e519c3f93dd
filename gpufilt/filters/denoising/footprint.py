"""`remove_footprint`: take out the stripes that acquisition leaves. `stripes.py` has the method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Method,
    Needs,
    Number,
    Numbers,
    Progress,
    Samples,
    implements,
)
from gpufilt.engine.stacks import rank_of
from gpufilt.filters.denoising.scales import layer_slopes
from gpufilt.filters.denoising.stripes import SIZE, Pattern, Scene, pattern_of, predicted
from gpufilt.filters.structure.offset import less_offset, offset_of
from gpufilt.filters.structure.smoothing import fill_missing
from gpufilt.filters.structure.steering import CELL, cell_of
from gpufilt.synthetic import plane_wave

HALO = {2: (64, 0), 3: (40, 40, 64)}
_FAINTEST = 0.035  # of the data's RMS, in the block that has most: less is not worth a stage
_PATCH = {2: (15, 41), 3: (7, 7, 9)}
_SPREAD = 0.76  # the least ratio of the median energy of its patches to their mean


def sample_stack(samples: Samples) -> Block | None:
    """Blocks wide enough to show stripes, and the noise that neighbouring traces share."""
    size = math.prod(samples.shape)
    if samples.ndim == 2:
        return samples.stack((192, 320), min(3 + size // 2**19, 16))
    return samples.stack((SIZE, SIZE, 64), min(2 + size // 2**22, 16))


def measured(backend: Backend, scene: Scene) -> tuple[Numbers | None, Array]:
    """The numbers of the footprint in a stack of sample blocks, and the footprint itself; or None twice."""
    if (pattern := pattern_of(backend, scene)) is None:
        return None, None
    found = predicted(backend, scene, pattern)
    taken, whole = (backend.to_host((a * a).sum(axis=(1, 2, 3))).astype(float) for a in (found, scene.u))
    stripes, data = (a.reshape(len(a), *a.shape[-rank_of(a) :]) for a in (found, scene.u))
    if not any(_pervades(backend, data[n], stripes[n]) for n in np.flatnonzero(taken > _FAINTEST**2 * whole).tolist()):
        return None, None
    places = np.flatnonzero(pattern.shares)
    return {
        "share": math.sqrt(taken.sum() / whole.sum()),
        "runs": _described(backend.to_host(stripes[int(taken.argmax())])),
        "wavenumbers": places,
        "shares": pattern.shares.flat[places],
        "chance": pattern.chance,
    }, found


def _pervades(backend: Backend, u: Array, stripes: Array) -> bool:
    """Whether the stripes are spread over a block's time slices, and not gathered along a few faults."""
    from scipy import ndimage

    size = _PATCH[stripes.ndim]
    energy, data = (
        ndimage.uniform_filter(backend.to_host(a * a), size).reshape(-1, a.shape[-1]).T[:: size[-1] // 2]
        for a in (stripes, u)
    )
    live = data > 1e-6 * data.max()
    for patches in (energy, energy / np.where(live, data, 1)):  # added noise is even, and gain goes with the data
        slices = [values[known] for values, known in zip(patches, live, strict=True) if known.any()]
        if sum(map(np.median, slices)) > _SPREAD * sum(map(np.mean, slices)):
            return True
    return False


def stored_pattern(numbers: Numbers, ndim: int) -> Pattern:
    """The pattern in the numbers of `measured`, checked, since they may come from a file."""
    shares = np.zeros((SIZE,) * (ndim - 2) + (SIZE // 2 + 1,))
    try:
        places, values, chance = (np.array(numbers[key], float) for key in ("wavenumbers", "shares", "chance"))
        sound = places.shape == values.shape and chance.shape == (ndim,) and np.all((values >= 0) & (values <= 1))
        if sound and np.all(chance >= 0) and np.isin(places, np.arange(shares.size)).all():
            shares.flat[places.astype(int)] = values
            return Pattern(shares, tuple(chance))
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError("the estimate's footprint is damaged; make a new one")


def in_words(numbers: Numbers) -> str:
    """What `measured` found."""
    return f"footprint, {numbers['runs']} ({numbers['share']:.0%})"


def _described(stripes: NDArray[Any]) -> str:
    if stripes.ndim == 2:
        return "in vertical stripes"
    power = np.sum(abs(np.fft.rfft2(stripes[..., ::3], axes=(0, 1))) ** 2, axis=-1)
    angle = np.degrees(np.arctan2(np.fft.rfftfreq(stripes.shape[1]), abs(np.fft.fftfreq(len(stripes)))[:, None]))
    weights = np.histogram(angle, (0, 18, 72, 90), weights=power)[0]
    names = np.array(["along the inlines", "obliquely", "along the crosslines"])
    return "running " + " and ".join(names[weights > 0.25 * weights.max()])


def striped_example(ndim: int) -> Array:
    """Dipping layers with stripes of gain, every third line."""
    shape = (24, 25, 33) if ndim == 3 else (130, 220)
    noise = np.random.default_rng(ndim).standard_normal(shape)
    gain = 1 + 0.4 * np.cos(2 * np.pi * np.indices(shape)[-2] / 3)
    return (plane_wave(shape, (0.2, -0.3)[: ndim - 1], 0.1) * gain + 0.1 * noise).astype(np.float32)


class RemoveFootprint(Method):
    """Remove acquisition footprint: stripes of gain, time shift and noise, in any direction."""

    def settle(self, samples: Samples) -> Numbers:
        """The wavenumbers of the stripes."""
        found, offset, cell = None, 0.0, CELL[samples.ndim]
        if stack := sample_stack(samples):
            offset = offset_of([stack.data])
            found = measured(samples.backend, _scene(stack, offset, cell))[0]
        summary = f"Found {in_words(found)}, as a share of the RMS amplitude." if found else "Found no footprint."
        return {"summary": summary, "footprint": found, "offset": offset * samples.unit, "cell": cell}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        """Stripes are followed far."""
        return Needs(HALO[ndim], memory=15, align=cell_of(numbers), whole_traces=ndim == 2)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        """Take the footprint from one block."""
        if numbers["footprint"] is None:
            return block.data.copy()
        pattern = stored_pattern(numbers["footprint"], block.data.ndim)
        result = predicted(block.backend, _scene(block, numbers["offset"] / block.unit, cell_of(numbers)), pattern)
        result *= np.float32(-self.strength)
        result += block.data
        return result

    @classmethod
    def examples(cls) -> Iterator[Example]:
        """Stripes in a section with a dead trace, and in a volume."""
        section = striped_example(2)
        section[5] = 0
        yield Example(cls(), {"data": section})
        yield Example(cls(), {"data": striped_example(3)})


def _scene(block: Block, offset: float, cell: int) -> Scene:
    backend, xp, live = block.backend, block.backend.xp, block.live
    u, usable = less_offset(block.data, live, offset), None
    if live is not None and u.ndim < 4:
        u, usable = fill_missing(backend, u, live)
    elif live is not None:
        blocks = zip(*(a.reshape(len(a), *a.shape[-rank_of(a) :]) for a in (u, live)), strict=True)
        filled, covered = zip(*(fill_missing(backend, *each) for each in blocks), strict=True)
        covered = tuple(xp.ones(filled[0].shape, bool) if each is None else each for each in covered)
        u, usable = (xp.stack(each).reshape(u.shape) for each in (filled, covered))
    return Scene(u, live, usable, layer_slopes(backend, u, usable, cell=cell), block.origin)


@implements(RemoveFootprint)
def remove_footprint(
    data: Any,
    *,
    strength: Annotated[float, Number(most=1, settles=False)] = 1.0,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Remove acquisition footprint from a volume or a section, and nothing else. `denoise` does this too.

    Footprint is stripes of gain, of time shift and of noise. They may be periodic or not, run along either axis or
    obliquely, and fade with time. Their directions and wavenumbers are measured, and data without any come back
    unchanged. `gpufilt.estimate(gpufilt.remove_footprint, data)` tells what was found.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    strength : float
        The share of the footprint that is taken, from 0 to 1.

    Returns
    -------
    array
        float32, of the same kind and shape as `data`. Missing samples come back as they were.

    Notes
    -----
    Stripes more than about 12 traces apart are taken for geology. A section shows stripes of gain and time shift, but
    its stripes of noise cannot be told from other noise, and are left to `denoise`.

    Examples
    --------
    >>> import numpy as np
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((48, 48, 64), faults=1).clean
    >>> striped = clean * (1 + 0.3 * np.cos(2 * np.pi * np.arange(48) / 4))[:, None]
    >>> gf.synthetic.snr(clean, gf.remove_footprint(striped)) > gf.synthetic.snr(clean, striped) + 8
    True
    """
