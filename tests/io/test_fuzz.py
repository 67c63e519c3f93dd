"""Damaged headers give a volume that works or a ValueError: never a crash, a hang or a huge array.

Set GPUFILT_FUZZ to the number of rounds for a longer run.
"""

import os

import numpy as np
import pytest

from gpufilt.io import Writer, read, write
from tests.io.builders import noise, segy, survey

ROUNDS = int(os.environ.get("GPUFILT_FUZZ", 150))
EDGES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\0\0\1", b"\0\2\0\2", b"\x7f\xf8"]
WORDS = ["0", "-1", "1", "2", "1e9", "1e999", "nan", "2.5", '"', "", "stdin", "ascii_int", "xdr_", "\0", "9" * 400]
CUBE = noise(4, 5, 6)
pytestmark = pytest.mark.filterwarnings("error")


def check(path, rng):
    try:
        volume = read(path, salvage=bool(rng.integers(2)))
    except ValueError as error:
        assert path.name in str(error)
        return False
    assert np.prod(volume.shape) <= 50 * path.stat().st_size
    assert volume.data.shape == volume.shape
    assert volume.live.shape == volume.present.shape == volume.shape[:-1]
    out = path.with_name("out" + rng.choice([".sgy", ".su", ".rsf"]))
    try:
        like = [volume, volume.refined(2), volume.crop(np.s_[1:, 1:])][rng.integers(3)]
        with Writer(out, like) as writer:
            writer.write(None, np.ones(like.shape))
    except ValueError as error:
        assert any(
            words in str(error)
            for words in ("fit in", "no samples", "Seismic Unix", "SEG-Y", "no traces", "cannot hold", "no live")
        )
    return True


def damage(content, places, rng):
    content = bytearray(content)
    for place in rng.choice(places, rng.integers(1, 5)):
        patch = EDGES[rng.integers(len(EDGES))] if rng.integers(2) else rng.bytes(rng.integers(1, 5))
        content[place : place + len(patch)] = patch
    return content[: rng.integers(len(content))] if rng.random() < 0.15 else content


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("suffix", [".sgy", ".su"])
def test_trace_files(tmp_path, suffix):
    rng, path = np.random.default_rng(1), tmp_path / f"in{suffix}"
    seeds = [
        survey(path, CUBE).read_bytes(),
        survey(path, CUBE, order="<", at=(9, 21), binary={(3501, "B"): 2}).read_bytes(),
        segy(path, noise(20, 6), {9: np.arange(20) // 5, 37: np.arange(20) % 5}, binary={(3501, "B"): 2}).read_bytes(),
    ]
    fields = np.array([4, 8, 20, 28, 36, 70, 88, 108, 114, 116, 180, 184, 188, 192, 214, 220])
    places = (fields + 264 * np.array([[0], [0], [1], [7], [19]])).ravel()
    binary = [3216, 3220, 3224, 3228, 3268, 3272, 3296, 3500, 3504, 3506, 3512, 3516, 3520, 3524, 3528] * 3
    opened = 0
    for k in range(ROUNDS):
        content, at = (seeds[k % 3], [*binary, *places + 3600]) if suffix == ".sgy" else (seeds[k % 3][3600:], places)
        path.write_bytes(damage(content, at, rng))
        opened += check(path, rng)
    assert 0.1 * ROUNDS < opened < ROUNDS


def test_headers_of_words(tmp_path):
    rng, path = np.random.default_rng(2), tmp_path / "in.rsf"
    keys = ["n1", "n2", "n3", "n4", "n9", "o1", "o2", "d1", "d3", "esize", "data_format", "in", "label2", "unit1"]
    opened = 0
    for _ in range(ROUNDS):
        extra = " ".join(f"{rng.choice(keys)}={WORDS[rng.integers(len(WORDS))]}" for _ in range(rng.integers(1, 4)))
        content = f"n1=6 n2=5 n3=4 d1=.004 data_format=native_float in=stdin {extra}\n\f\f\4".encode() + CUBE.tobytes()
        path.write_bytes(damage(content, range(70), rng) if rng.random() < 0.3 else content)
        opened += check(path, rng)
    assert 0.1 * ROUNDS < opened < ROUNDS


def test_npy_headers(tmp_path):
    rng, path = np.random.default_rng(3), tmp_path / "in.npy"
    write(path, CUBE)
    content, opened = path.read_bytes(), 0
    for _ in range(ROUNDS):
        changed = bytearray(content)
        changed[rng.integers(6, 75)] = rng.choice(list(b"0123456789-(),'<>fic \0"))
        path.write_bytes(damage(changed, range(128), rng) if rng.random() < 0.3 else changed)
        opened += check(path, rng)
    assert 0 < opened < ROUNDS
