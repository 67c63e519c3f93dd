"""Stacking of gathers with weights from local similarity (Liu, Fomel, Jin and Chen 2009)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, Backend, get_backend
from gpufilt.engine import (
    Block,
    FilterJob,
    Input,
    Method,
    Number,
    PerAxis,
    Progress,
    Sizes,
    example,
    example_data,
    per_axis,
)
from gpufilt.engine.block import load
from gpufilt.engine.declaration import take_options
from gpufilt.engine.kinds import as_source, is_labelled, is_lazy, like
from gpufilt.engine.method import LIVE
from gpufilt.engine.progress import reporter
from gpufilt.filters.prediction.similarity import similarity_of
from gpufilt.filters.structure.coarse import CoarseGrid

_LEAST_WEIGHT = 0.01  # where no trace passes the threshold, the stack is the plain mean
_SLAB = 2**21  # samples stacked at a time


class SimilarityStack(Method):
    """The options and inputs of a stack. Its result has an axis less than the data, so it does not go through `run`."""

    inputs = (Input("gathers", mutes=True), Input("reference"), LIVE)

    def check(self) -> None:
        if len(per_axis(self.radius, 2)) != 2:
            raise ValueError(f"radius must be one number, or two (traces and samples), not {self.radius}")

    def stack(self, block: Block) -> Array:
        """The stack of a block of whole gathers, in the block's unit."""
        backend, u = block.backend, block.data
        xp = backend.xp
        reference = block.arrays.get("reference")
        if reference is None:
            reference = u.sum(axis=-2, keepdims=True) - u  # a loud trace must not vouch for itself
        if block.live is not None:
            reference = reference * block.live
        grid = CoarseGrid(backend, u.shape, (1,) * (u.ndim - 2) + per_axis(self.radius, 2))
        weights = similarity_of(grid, u, reference, signed=True)
        weights = xp.maximum(weights - np.float32(self.threshold), np.float32(_LEAST_WEIGHT))
        if block.live is not None:
            weights *= block.live
        return (weights * u).sum(axis=-2) / xp.maximum(weights.sum(axis=-2), np.float32(_LEAST_WEIGHT))


def stack_in_slabs(
    method: Method, backend: Backend, sources: Mapping[str, Any], report: Callable[[float], None]
) -> Array:
    """Stack sources of (gather, trace, time) or (trace, time), a few gathers at a time. They may be files."""
    shape, xp = sources["gathers"].shape, backend.xp
    count, step = math.prod(shape[:-2]), max(_SLAB // math.prod(shape[-2:]), 1)
    out = backend.empty((*shape[:-2], shape[-1]))
    for start in range(0, count, step):
        part = (slice(start, start + step),) if len(shape) == 3 else (Ellipsis,)
        raw = {name: backend.upload(source[part] if source.shape else source) for name, source in sources.items()}
        if "reference" in raw:
            raw["reference"] = xp.broadcast_to(raw["reference"][..., None, :], raw["gathers"].shape)
        mask = raw.pop("live", None)
        if mask is not None:
            mask = mask.astype(np.bool_)
            mask = mask[..., None] if mask.ndim < len(shape) else mask

        def locate(index: tuple[int, ...], start: int = start) -> tuple[int, ...]:
            return (index[0] + start, *index[1:])

        block = load(backend, method.inputs, raw, mask, locate)
        if not -120 < math.log2(block.unit) <= 125:
            raise ValueError(f"gathers has amplitudes of about {block.unit:.0e}, which float32 cannot hold; scale it")
        out[part] = method.stack(block) * np.float32(block.unit)
        report(min((start + step) / count, 1))
    return out


def similarity_stack(
    gathers: Any,
    *,
    radius: Annotated[Sizes, PerAxis("size", least=1, whole=True)] = (1, 20),
    threshold: Annotated[float, Number(most=1)] = 0.2,
    reference: Any = None,
    live: Any = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Stack gathers, weighting each sample by its local similarity to a reference trace.

    The weight is the signed `local_similarity` less the threshold (Liu, Fomel, Jin and Chen 2009), so noise bursts,
    reversed traces and events that are out of phase stay out of the stack. Weights sum to 1, and where no trace passes
    the threshold the result is the plain mean. The gathers must be corrected for moveout. If every trace is equally
    good, the plain mean is better.

    Parameters
    ----------
    gathers : array or Volume
        (trace, time) or (gather, trace, time). Gathers are treated one by one.
    radius : int or (int, int)
        Of the similarity's triangle, in traces and samples.
    threshold : float
        From 0 to 1. At 1 the stack is the plain mean.
    reference : array, optional
        A pilot stack, shaped like the result. By default each trace is compared with the sum of the others.
    live : bool array or True, optional
        Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    progress : bool or function, optional
        True draws a bar; a function is called with the fraction done.

    Returns
    -------
    array
        (time,) or (gather, time), float32; 0 where no trace is live. Of a volume of gathers it is a volume: a line,
        or a cube if their inline and crossline numbers cover an area.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> trace = np.cos(0.6 * np.arange(80))
    >>> gather = np.array([trace] * 7 + [-trace])
    >>> np.allclose(gf.similarity_stack(gather), trace, atol=0.01)
    True
    """
    method = SimilarityStack(radius=radius, threshold=threshold)
    given = {"gathers": gathers, "reference": reference, "live": live}
    sources = _checked({name: as_source(name, array) for name, array in given.items() if array is not None})
    engine = get_backend(backend, like=sources["gathers"])
    model = gathers.isel({gathers.dims[-2]: 0}, drop=True) if is_labelled(gathers) else gathers
    with reporter(progress, "stack") as report, engine.activated():
        lazy = is_lazy(sources["gathers"])
        result = _lazily(method, backend, sources) if lazy else stack_in_slabs(method, engine, sources, report)
        return like(model, engine, result)


take_options(SimilarityStack, similarity_stack)


def _checked(sources: dict[str, Any]) -> dict[str, Any]:
    if "gathers" not in sources:
        raise ValueError("gathers must be an array, not None")
    job = FilterJob(
        SimilarityStack(radius=1), {name: source for name, source in sources.items() if name != "reference"}
    )
    if len(job.shape) > 3:
        raise ValueError(f"gathers must be (trace, time) or (gather, trace, time), not of the shape {job.shape}")
    reference, wanted = sources.get("reference"), (*job.shape[:-2], job.shape[-1])
    if reference is not None and (reference.shape != wanted or reference.dtype.kind not in "biuf"):
        raise ValueError(
            f"reference must be real and have the stack's shape {wanted}, not {reference.dtype} {reference.shape}"
        )
    return sources


def _lazily(method: SimilarityStack, backend: str | None, sources: Mapping[str, Any]) -> Any:
    import dask.array

    axes = "gxt"[-sources["gathers"].ndim :]
    arguments: list[Any] = []
    for name, source in sources.items():
        arguments += [dask.array.asarray(source), axes.replace("x", "") if name == "reference" else axes[: source.ndim]]
    arguments[0] = arguments[0].rechunk({-2: -1, -1: -1})
    arguments[2::2] = [array.rechunk(-1) if array.ndim else array for array in arguments[2::2]]
    options = {"names": tuple(sources), "options": {**method.options(), "backend": backend}}
    meta = arguments[0]._meta.sum(axis=-2).astype(np.float32)
    return dask.array.blockwise(_stack_chunk, axes.replace("x", ""), *arguments, concatenate=True, meta=meta, **options)


def _stack_chunk(*arrays: Any, names: tuple[str, ...], options: Mapping[str, Any]) -> Any:
    return similarity_stack(**dict(zip(names, arrays, strict=True)), **options)


@example
def _stack(backend: Backend) -> Array:
    return similarity_stack(example_data(3), backend=backend)  # type: ignore[arg-type]
