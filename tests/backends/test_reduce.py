"""The reductions that spare CuPy from compiling CUB give NumPy's answers."""

import numpy as np
import pytest

from gpufilt.backends import all_of, any_of, count_of, first_of, get_backend, sum_of

LAYOUTS = {
    "contiguous": lambda a: a,
    "transposed": lambda a: a.T,
    "strided": lambda a: a[:, ::2, 1:],
    "one plane": lambda a: a[:1],
    "one trace": lambda a: a[:1, :1],
    "empty": lambda a: a[:0],
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_reductions_agree_with_numpy(backend, layout):
    engine = get_backend(backend)
    values = np.random.default_rng(0).random((4, 5, 6), np.float32)
    on_device = engine.asarray(values)
    for axis in (None, 0, -1, (1, 2)):
        total = engine.to_host(sum_of(layout(on_device), axis))
        np.testing.assert_allclose(total, layout(values).sum(axis, np.float64), rtol=1e-12)
        for level in (0.0, 0.1, 0.9, 1.0):
            for ours, theirs in ((any_of, np.any), (all_of, np.all), (count_of, np.sum)):
                result = engine.to_host(ours(layout(on_device > level), axis))
                np.testing.assert_array_equal(result, theirs(layout(values > level), axis), strict=True)


def test_the_first_true_value_or_the_length(backend):
    engine = get_backend(backend)
    mask = engine.asarray([[0, 1, 1, 0], [0, 0, 0, 0], [1, 0, 0, 0]], np.bool_)
    assert engine.to_host(first_of(engine, mask)).tolist() == [1, 4, 0]
    assert engine.to_host(first_of(engine, mask[:, ::-1])).tolist() == [1, 4, 3]
