"""Running a filter on a volume in memory, so that its results are volumes too."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpufilt.backends import Backend
from gpufilt.engine.calls import FilterCall, placed
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.method import Method
from gpufilt.engine.progress import Progress, reporter
from gpufilt.engine.runner import run, settled
from gpufilt.engine.sources import of_gather, typical_gather


class Components(tuple[Any, ...]):
    """The volumes of a result that has several components, such as the inline and the crossline slope."""

    @property
    def data(self) -> Any:
        """All of them in one array, whose first axis counts them."""
        return np.stack([volume.data for volume in self])

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self[0].shape)


def run_on_volume(call: FilterCall, backend: str | Backend | None, progress: Progress) -> Any:
    """The call's output, or a tuple of several. Each is a volume, or the `Components` of one with a leading axis."""
    method, estimate = call.method, call.estimate
    if method.warns:
        typical = estimate or estimate_on_volume(call, backend)
        method.warn(typical, stacklevel=4)
        estimate = estimate if call.volume.prestack else typical
    if call.volume.prestack:
        gathers = []
        with reporter(progress, method.name) as report:
            for index in range(count := call.volume.shape[0]):
                gathers.append(_outputs(method, _arrays(call, index), backend=backend, estimate=estimate))
                report((index + 1) / count)
        outputs = [np.stack(parts, axis=-3) for parts in zip(*gathers, strict=True)]
    else:
        outputs = _outputs(method, _arrays(call), backend=backend, estimate=estimate, progress=progress)
    results: list[Any] = [Components()] * len(outputs)
    for _, number, component, like in call.results():
        if component is None:
            results[number] = like._holding(outputs[number])
        else:
            results[number] = Components((*results[number], like._holding(outputs[number][component])))
    return tuple(results) if len(results) > 1 else results[0]


def estimate_on_volume(call: FilterCall, backend: str | Backend | None) -> Estimate:
    """Of gathers, it is that of a typical one."""
    gather = typical_gather(call.volume) if call.volume.prestack else None
    return placed(settled(call.method, _arrays(call, gather), backend), call.volume.geometry)


def _arrays(call: FilterCall, gather: int | None = None) -> dict[str, Any]:
    """The sources, or one gather of each. Samples that a volume holds already are used where they are."""
    sources = {name: source._at_hand() if is_volume(source) else source for name, source in call.sources.items()}
    if gather is None:
        return sources
    sources = {name: source if hasattr(source, "shape") else np.asarray(source) for name, source in sources.items()}
    data = sources[call.method.inputs[0].name]
    for name, source in sources.items():
        if source.shape and tuple(source.shape[-3:]) not in (data.shape, data.shape[:-1]):
            raise ValueError(f"{name} must go with the gathers, whose shape is {data.shape}, but has {source.shape}")
    parts = of_gather(sources, gather).items()
    return {name: part[tuple(slice(0, n) for n in part.shape)] if part.shape else part for name, part in parts}


def _outputs(method: Method, arrays: dict[str, Any], **more: Any) -> list[Any]:
    results = run(method, arrays.pop(method.inputs[0].name), **arrays, **more)
    return list(results) if isinstance(results, tuple) else [results]
