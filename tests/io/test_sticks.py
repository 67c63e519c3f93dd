"""Fault sticks as text."""

import numpy as np
import pytest

import gpufilt as gf
from tests.io.builders import noise, position, survey

STICKS = {2: [np.array([[1, 0.25, 0], [1, 2.75, 9]])]}


@pytest.fixture
def volume(tmp_path):
    return gf.read(survey(tmp_path / "a.sgy", noise(4, 5, 10)))


def test_nodes_have_line_numbers_coordinates_and_times(tmp_path, volume):
    gf.write_sticks(tmp_path / "s.txt", STICKS, like=volume, name="north")
    rows = [line.split() for line in (tmp_path / "s.txt").read_text().splitlines()]
    assert [[row[0], *row[6:]] for row in rows] == [["INLINE-", "north_2", "1"]] * 2
    expected = [[102, 300, *position(1, 0.25), 0], [102, 303, *position(1, 2.75), 36]]
    np.testing.assert_allclose(np.array([row[1:6] for row in rows], float), expected, rtol=0, atol=0.02)


def test_nothing_is_replaced_or_written_wrongly(tmp_path, volume):
    with pytest.raises((ValueError, OSError), match="input"):
        gf.write_sticks(volume.path, STICKS, like=volume, overwrite=True)
    with pytest.raises(ValueError, match="one word"):
        gf.write_sticks(tmp_path / "s.txt", STICKS, like=volume, name="a b\nc")
    with pytest.raises(ValueError, match="outside the survey"):
        gf.write_sticks(tmp_path / "s.txt", {1: [[[9, 0, 0]]]}, like=volume)
    assert [path.name for path in tmp_path.iterdir()] == ["a.sgy"]
