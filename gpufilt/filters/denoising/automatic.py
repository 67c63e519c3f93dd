"""`denoise`: find out what noise a survey has, and run the stages that remove it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Number,
    Numbers,
    Progress,
    Samples,
    Several,
    Size,
    example_data,
    implements,
)
from gpufilt.engine.method import ALL_AMPLITUDES, LIVE
from gpufilt.engine.options import checked_number
from gpufilt.filters.denoising import footprint
from gpufilt.filters.denoising.cautious import Survey, random_noise, without_random_noise
from gpufilt.filters.denoising.findings import findings, scene_of, summary
from gpufilt.filters.denoising.kernels import usual_kernels
from gpufilt.filters.denoising.stripes import Scene, predicted
from gpufilt.filters.denoising.weighing import noise_in
from gpufilt.filters.denoising.wiener import ALIGNMENT
from gpufilt.filters.learned import shipped
from gpufilt.filters.structure.steering import cell_of
from gpufilt.geometry import Geometry

_RANDOM = {2: ((48, 0), 20), 3: ((20, 20, 64), 13)}  # a tile's halo and memory, by the noise and the number of axes
_SHARED = {2: ((80, 0), 20), 3: ((32, 32, 96), 17)}
_WITHOUT_CELLS, _WITH_FOOTPRINT = 20, 19  # the least memory
_FADE = 8  # samples, inside each end of a time window


class _Window(Several):
    """Two sample numbers, or two times. Times may lie before the first sample, and bare numbers may not."""

    def precheck(self, name: str, value: Any) -> Any:
        checked = super().precheck(name, value)
        for end in checked or ():
            if not isinstance(end, str):
                checked_number(name, end, whole=True)
        return checked

    def resolve(self, name: str, value: Any, geometry: Geometry) -> Any:
        window = super().resolve(name, value, geometry)
        if window and window[1] <= 0:
            raise ValueError(
                f"{name}={value!r} ends before {geometry.owner} begins, at {geometry.start:g} {geometry.unit}"
            )
        return window


def _checked_window(name: str, value: Any) -> tuple[int, int]:
    if np.ndim(value) != 1 or len(value) != 2:
        raise ValueError(f"{name} must be two sample numbers or two times, start and stop, not {value!r}")
    start, stop = (checked_number(name, end, least=-math.inf, whole=True) for end in value)
    if start >= stop:
        raise ValueError(f"{name} must start before it stops, not run from {start} to {stop}")
    return start, stop


class Denoise(Method):
    """Remove noise, swings, footprint and spikes, keeping faults and amplitudes, with nothing to tune."""

    added: ClassVar[tuple[str, ...]] = ("noise",)
    inputs: ClassVar[tuple[Input, ...]] = (
        ALL_AMPLITUDES,
        LIVE,
        Input("guide", "a volume whose layers and faults steer the filter, such as the full stack", mutes=True),
        Input("mask", "how much of the filter each sample gets, from 0 to 1", unit=None),
    )

    def settle(self, samples: Samples) -> Numbers:
        """What the noise of the data, and of the guide, is like."""
        samples.backend.prepare(usual_kernels(samples.ndim, self.noise))
        numbers = random_noise(samples)
        if self.noise == "auto":
            numbers |= findings(samples, numbers)
        return {"summary": summary(numbers), **numbers}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        """Each stage that runs needs its surroundings, and a section's reach twice as far as a volume's."""
        halo, memory = (_SHARED if numbers.get("shared_noise") else _RANDOM)[ndim]
        if numbers.get("footprint"):
            halo = tuple(math.ceil(math.hypot(*pair)) for pair in zip(halo, footprint.HALO[ndim], strict=True))
            memory = max(memory + 2, _WITH_FOOTPRINT)
        memory = max(memory, _WITHOUT_CELLS * (cell_of(numbers) == 1)) + 2 * ("guide" in numbers)
        return Needs(halo, memory, align=ALIGNMENT, whole_traces=ndim == 2)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        """Denoise one block."""
        shares = self._shares(block)
        if Survey.of(numbers).noise_level == 0 or self.strength < 1e-3:
            return block.data.copy()
        if numbers.get("shared_noise"):
            result = self._without_shared_noise(block, numbers)
        elif numbers.get("footprint"):
            data = block.data - self._footprint(block, scene_of(block, numbers), numbers)
            result = without_random_noise(block.step(0.3, 1, data), numbers, self.strength)
        else:
            result = without_random_noise(block, numbers, self.strength)
        if shares:
            result -= block.data
            for share in shares:
                result *= share
            result += block.data
        return result

    def _footprint(self, block: Block, scene: Scene, numbers: Numbers) -> Array:
        stripes = predicted(block.backend, scene, footprint.stored_pattern(numbers["footprint"], scene.u.ndim))
        stripes *= np.float32(min(self.strength, 1))
        return stripes if block.live is None else stripes * block.live

    def _without_shared_noise(self, block: Block, numbers: Numbers) -> Array:
        network = shipped(numbers["shared_noise"]["network"])
        scene = scene_of(block, numbers)
        block.report(0.3)
        u = scene.u
        if numbers.get("footprint"):
            u -= self._footprint(block, scene, numbers)
        u -= noise_in(block.backend, network, u, scene.live, scene.usable, scene.slopes, self.strength)
        if offset := numbers.get("offset"):
            u += np.float32(offset / block.unit)
        block.report(1)
        return u

    def _shares(self, block: Block) -> list[Array]:
        """The factors, from 0 to 1, by which the mask and the time window limit the change."""
        shares = []
        if (mask := block.arrays.get("mask")) is not None:
            low, high = float(mask.min()), float(mask.max())
            if low < 0 or high > 1:
                raise ValueError(f"mask must lie between 0 and 1, but holds {low if low < 0 else high:g}")
            shares.append(mask)
        if self.time_window:
            (start, stop), length = self.time_window, block.whole_shape[-1]
            if start >= length or stop <= 0:
                raise ValueError(
                    f"time_window starts at sample {start} and stops at {stop}, but traces have {length};"
                    ' it counts samples, not ms, unless it has a unit, as in "1600 ms"'
                )
            time = np.arange(block.data.shape[-1]) + block.origin[-1]
            depth = np.minimum(time - start + 1 if start else length, stop - time if stop < length else length)
            fade = min(_FADE, (min(stop, length) - start) // 4) + 1
            shares.append(block.backend.constant(np.sin(np.pi / 2 * np.clip(depth / fade + 0 * time, 0, 1)) ** 2))
        return shares

    @classmethod
    def examples(cls) -> Iterator[Example]:
        """Random noise, and then shared noise: in a section with a spike and a dead trace, and in a volume."""
        for kind in ("random", "auto"):
            section, volume = map(example_data if kind == "random" else _example_with_shared_noise, (2, 3))
            section[5], section[12, 20] = 0, 9
            yield Example(cls(noise=kind), {"data": section})
            yield Example(cls(noise=kind), {"data": volume})


def _example_with_shared_noise(ndim: int) -> Array:
    data = np.pad(example_data(ndim), [(0, 0)] * (ndim - 2) + [(0, 4), (0, 0)], mode="symmetric")
    noise = np.random.default_rng(ndim).standard_normal(data.shape, np.float32)
    for axis in range(ndim):
        noise += np.roll(noise, 1, axis)
    return data + noise / np.float32(2 * noise.std())


@implements(Denoise)
def denoise(
    data: Any,
    *,
    noise: Annotated[Literal["auto", "random"], Choice(("auto", "random"), flag="--noise-kind")] = "auto",
    strength: Annotated[float, Number(most=100, settles=False)] = 1.0,
    time_window: Annotated[
        Sequence[Size] | None, _Window("position", count=2, whole=True, checker=_checked_window, settles=False)
    ] = None,
    mask: Any = None,
    guide: Any = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Remove the noise from a section or a volume, keeping faults and amplitudes. Nothing needs tuning.

    It finds out what noise the survey has: spikes and loud traces, acquisition footprint, random noise, and the noise
    that neighbouring traces share after migration, whether limited in wavenumber or swinging through the reflectors.
    `gpufilt.estimate(gpufilt.denoise, data)` tells in words what was found, and how much of the data it is.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    noise : {"auto", "random"}
        "random" is the cautious filter. It takes only spikes and what is independent from trace to trace, so a
        migrated survey changes little.
    strength : float
        The noise is taken to be this many times as loud as measured. 1 aims at the least error; 1.5 or 2 give a
        smoother picture at the cost of subtle features; 0 changes nothing.
    time_window : (start, stop), optional
        Act only from start to just before stop, fading in over 8 samples. They are times such as "1600 ms", or sample
        numbers counted from 0.
    mask : array, optional
        How much of the change each sample gets, from 0 or False (none) to 1 or True (all).
    guide : array, optional
        A volume of the same shape whose layers and faults are followed in place of the data's: the full stack for
        angle stacks, or one vintage for all. The noise is still the data's own.

    Returns
    -------
    array
        float32, of the same kind and shape as `data`. Missing samples come back as they were.

    Notes
    -----
    Noise that runs along the layers looks like signal and stays, as most multiples do. Weak events that cross the
    layers, such as the tails of diffractions, are partly taken for swings.
    Layers are followed until they alias, at about half a period per trace.

    Examples
    --------
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((96, 128), faults=1).clean
    >>> gf.synthetic.snr(clean, gf.denoise(gf.synthetic.noisy(clean, 0))) > 10
    True
    """
