"""A recipe that is fitted to one survey: its methods in samples, and what each of them reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from gpufilt.engine.block import Box
from gpufilt.engine.estimates import Estimate, from_stored, signed
from gpufilt.engine.method import Method
from gpufilt.engine.ports import Output

Key: TypeAlias = "str | tuple[int, int]"  # a source by its name, or an output of a link by the places of both
Scale: TypeAlias = tuple[int, ...]  # for each axis, how many times finer a grid is than the survey's


class Feed(NamedTuple):
    """Where an input of a link comes from: from `key`, or without one it is `value` everywhere."""

    key: Key | None
    component: int | None = None
    value: float = 0


@dataclass(frozen=True)
class Link:
    """A step with its options in samples. Its `outputs` may end with what it removed."""

    title: str
    method: Method
    feeds: Mapping[str, Feed]
    outputs: tuple[Output, ...]
    scale: Scale

    @property
    def keys(self) -> dict[str, Key]:
        """The source or the result behind each input that has one."""
        return {name: feed.key for name, feed in self.feeds.items() if feed.key is not None}

    @property
    def reads(self) -> list[Key]:
        """All of those."""
        return list(dict.fromkeys(self.keys.values()))


@dataclass(frozen=True)
class Chain:
    """Links, each of which reads only sources and earlier links. To a run from file to file it is one method.

    Attributes
    ----------
    wanted
        The results that it gives.
    scales
        Those of the sources, by their names. The survey's is all ones. Of gathers, they are those of one gather.
    """

    links: tuple[Link, ...]
    wanted: tuple[tuple[int, int], ...]
    scales: Mapping[str, Scale]

    @property
    def name(self) -> str:
        """For the user."""
        return " + ".join(link.method.name for link in self.links)

    def outputs(self) -> tuple[Output, ...]:
        """What the wanted results are."""
        return tuple(self.links[link].outputs[output] for link, output in self.wanted)

    def scale(self, key: Key) -> Scale:
        """That of a source or a result."""
        return self.scales[key] if isinstance(key, str) else self.links[key[0]].scale


def link_of(key: Key) -> int:
    """The place of the link that gives a result; -1 for a source."""
    return -1 if isinstance(key, str) else key[0]


def joined(estimates: Sequence[Estimate], ndim: int) -> Estimate:
    """One estimate that holds those of all links."""
    return signed(Estimate("recipe", ndim, {}, {"steps": [vars(estimate) for estimate in estimates]}))


def parted(estimate: Estimate) -> list[Estimate]:
    """The estimates that were `joined`."""
    return [from_stored(stored) for stored in estimate.numbers["steps"]]


def scale_of(fine: Sequence[int], shape: Sequence[int]) -> Scale:
    """How many times finer a grid of the shape `fine` is than one of `shape`."""
    return tuple((n - 1) // (m - 1) if m > 1 else 1 for n, m in zip(fine, shape, strict=True))


def finer_shape(shape: Sequence[int], scale: Scale) -> tuple[int, ...]:
    """The shape of a grid that is finer by `scale`."""
    return tuple((n - 1) * f + 1 for n, f in zip(shape, scale, strict=True))


def finer(box: Box, shape: Sequence[int], scale: Scale) -> Box:
    """The box of the finer grid that goes with a box of a grid of `shape`. Boxes that tile one grid tile the other."""
    ends = finer_shape(shape, scale)
    return tuple(slice(s.start * f, min(s.stop * f, n)) for s, f, n in zip(box, scale, ends, strict=True))


def coarser(box: Box, ratio: Sequence[int]) -> Box:
    """A box of the coarser grid that has all its traces in `box`, and is never empty."""
    return tuple(slice(s.start // f, (s.stop - 1) // f + 1) for s, f in zip(box, ratio, strict=True))


def spread(xp: Any, array: Any, box: Box, ratio: Sequence[int]) -> Any:
    """The `coarser` box `array` over the finer `box`, with zeros between its traces."""
    fine = xp.zeros([s.stop - s.start for s in box], array.dtype)
    places = tuple(slice(-s.start % f, None, f) for s, f in zip(box, ratio, strict=True))
    fine[places] = array[tuple(slice(int(s.start % f > 0), None) for s, f in zip(box, ratio, strict=True))]
    return fine


def around(*boxes: Box) -> Box:
    """The smallest box that holds all."""
    return tuple(slice(min(s.start for s in axis), max(s.stop for s in axis)) for axis in zip(*boxes, strict=True))
