"""Where the traces of a SEG-Y file lie.

The binary header says so, but any of its fields may be wrong. So each layout is put to two tests: the trace headers
are found where it expects them, and the traces fill the file. A correction is made only if it does better at those.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from gpufilt.io.encodings import checked_encoding, given_encoding
from gpufilt.io.options import ReadOptions
from gpufilt.io.records import InputFile, Records
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.file_header import CODES, FILE_HEADER, FORMATS, TEXT, FileHeader, byte_order, field_bytes
from gpufilt.io.segy.traces import UNEQUAL, check_one_length, count_traces

MAX_SAMPLES = 1 << 24
MAX_TEXT_HEADERS = 10_000
MAX_EXTRA_HEADERS = 15

Corrections = dict[str, int]

_MEANINGS = {
    "samples": "the sample count",
    "long_samples": "the extended sample count",
    "format": "the sample format",
    "text_headers": "the number of extended textual headers",
    "long_extra_headers": "the number of extra trace headers",
    "first_trace": "the place of the first trace",
    "trailers": "the number of trailers",
}
_FLAGS = {"samples": "--samples (samples=)", "long_samples": "--samples (samples=)", "format": "--dtype (dtype=)"}


class Layout(NamedTuple):
    header: FileHeader  # with the corrections
    records: Records
    trailer: int  # bytes
    corrections: Corrections
    notes: tuple[str, ...]


class _Evidence(NamedTuple):
    """For a layout; more is better."""

    steady: bool = False  # the trace headers are where they should be: all state one sample count
    fits: bool = False  # the traces fill the file
    traces: int = 0  # if steady, since a layout that takes every second header is steady too
    exact: bool = False  # the count that they state is the layout's


def find_layout(file: InputFile, options: ReadOptions) -> Layout:
    start = file.read(0, FILE_HEADER)
    if len(start) < FILE_HEADER:
        raise ValueError(f"the file is cut off: {len(start)} bytes, and SEG-Y's headers alone take {FILE_HEADER}")
    readings = (_best_reading(file, FileHeader(start, order), options) for order in byte_order(start) or "><")
    evidence, stated, given, found = max(readings, key=lambda reading: reading[0])
    header = stated.corrected(given | found)
    if header.revision == 2 and header["byte_order"] in (0x02010403, 0x03040102):
        raise ValueError("the file's bytes are swapped in pairs, which is not supported")
    records, trailer, available = _as_stated(file, header)
    if not evidence.steady:
        check_one_length(file, records, records.offset + available)
        last = records.offset + max(0, records.count - 1) * records.stride
        first, final = (h.stated_samples(file, position, header.order) for position in (records.offset, last))
        if not evidence.fits and first == records.samples and final not in (0, None, first):
            raise ValueError(UNEQUAL)
    count, notes = count_traces(available, records.stride, options.salvage)
    if header.revision == 2 and count < header["traces"] and not notes:
        notes = (f"cut off: {count} of {header['traces']} traces are whole",)
        if not options.salvage:
            raise ValueError(f"the file is {notes[0]}. To read them, use --salvage (salvage=True)")
    for name, value in found.items():
        overrule = f"; {_FLAGS[name]} overrules that" if name in _FLAGS else ""
        notes += (
            f"bytes {field_bytes(name)} give {_MEANINGS[name]} as {stated[name]}, "
            f"but the traces fit {value}, and are read so{overrule}",
        )
    other = "<" if header.order == ">" else ">"
    if (
        h.stated_samples(file, records.offset, other)
        == records.samples
        != h.stated_samples(file, records.offset, header.order)
    ):
        records = replace(records, encoding=other + records.encoding[1:], order=other)
        notes += ("the traces are in another byte order than the binary header, and are read in their own",)
    if options.dtype is None:
        encoding, doubts = checked_encoding(file, records)
    else:
        encoding, doubts = given_encoding(options.dtype, records.order), ()
    records = replace(records, encoding=encoding)
    return Layout(header, records, trailer, given | found, notes + doubts)


def _best_reading(
    file: InputFile, stated: FileHeader, options: ReadOptions
) -> tuple[_Evidence, FileHeader, Corrections, Corrections]:
    """The evidence, the header, the caller's corrections, and those that the file calls for."""
    given: Corrections = {}
    if options.dtype is not None:
        if (kind := given_encoding(options.dtype, stated.order)[1:]) not in CODES:
            raise ValueError(f"SEG-Y has no samples of type {options.dtype!r}; try ibm, f4, i4 or i2")
        given["format"] = CODES[kind]
    if options.samples is not None:
        if options.samples >= 2**16 and stated.revision < 2:
            raise ValueError("SEG-Y before revision 2 holds up to 65535 samples a trace")
        given["samples"] = int(options.samples) if options.samples < 2**16 else 0
        given |= {"long_samples": int(options.samples)} if stated.revision == 2 else {}
    text_headers = {stated["text_headers"], _text_blocks(file)}
    if stated.revision == 0 and 0 in text_headers:  # the field was free then, and may hold anything
        stated = stated.corrected({"text_headers": 0})
    header = stated.corrected(given)
    own = _evidence(file, header)
    best, found = own, {}
    plain = own.exact and own.fits and own.traces * _as_stated(file, header)[0].stride == file.size - FILE_HEADER
    for changes in () if plain and not header["long_extra_headers"] else _changes(file, header, text_headers):
        evidence = _evidence(file, header.corrected(changes))
        # The size of a trace is changed only on the word of the trace headers, unless nothing else states it.
        resizes = "format" in changes or ("samples" in changes and header["samples"])
        proven = evidence.exact or (not resizes and (evidence.steady or evidence.fits))
        if proven and not given.keys() & changes and evidence[:3] > own[:3] and evidence > best:
            best, found = evidence, changes
    return best, stated, given, found


def _changes(file: InputFile, header: FileHeader, text_headers: set[int]) -> Iterator[Corrections]:
    """Each set of corrections that is worth a try, the smallest first."""
    starts = {FILE_HEADER + TEXT * count for count in text_headers if count >= 0}
    starts |= {header["first_trace"]} if header.revision == 2 and header["first_trace"] else set()
    others = {
        "samples": {h.stated_samples(file, start, header.order) or header["samples"] for start in starts},
        "text_headers": text_headers,
        "format": {3, 5, 6, 8} if header["format"] != 4 else set(),  # one of each size
    }
    if header.revision == 2:
        others |= {name: {0} for name in ("long_samples", "long_extra_headers", "first_trace", "trailers")}
    choices = [[(name, value) for value in sorted(values - {header[name]})] for name, values in others.items()]
    for count in range(1, len(choices) + 1):
        for fields in itertools.combinations(filter(None, choices), count):
            yield from map(dict, itertools.product(*fields))


def _evidence(file: InputFile, header: FileHeader) -> _Evidence:
    try:
        records, _, available = _as_stated(file, header)
    except ValueError:
        return _Evidence()
    headers = (available + records.stride - h.HEADER) // records.stride  # the last may have lost its samples
    probes = {k for k in (0, 1, headers // 2, headers - 1) if 0 <= k < headers}
    lengths = {h.stated_samples(file, records.offset + k * records.stride, header.order) for k in probes}
    fits = available > 0 and available % records.stride == 0
    steady = len(lengths) == 1 and 0 not in lengths and (fits or len(probes) > 1)
    return _Evidence(steady, fits, records.count * steady, steady and lengths == {records.samples})


def _as_stated(file: InputFile, header: FileHeader) -> tuple[Records, int, int]:
    """The whole traces that a header describes, the bytes of the trailer, and the bytes that are there for traces."""
    if header["format"] == 4:
        raise ValueError(
            "sample format 4 (fixed point with gain) is obsolete and not supported; "
            "export the file as IBM or IEEE floating point"
        )
    if header["format"] not in FORMATS:
        raise ValueError(
            f"not SEG-Y: bytes 3225-3226 hold {header['format']}, which is no sample format. "
            "If only that code is wrong, name the samples' type with --dtype (dtype=), such as ibm or f4"
        )
    modern, extra = header.revision == 2, 0
    if modern:  # two bytes in revision 2.1 and in many files that say 2.0; four in the rest
        extra = header["extra_headers"] or (header["long_extra_headers"] if header.content[3501] == 0 else 0)
    if extra > MAX_EXTRA_HEADERS:
        raise ValueError(f"the header claims {extra} extra headers a trace; the limit is {MAX_EXTRA_HEADERS}")
    samples = (header["long_samples"] if modern else 0) or header["samples"]
    if not 0 <= samples <= MAX_SAMPLES:
        raise ValueError(f"the header claims {samples} samples a trace; the limit is {MAX_SAMPLES}")
    offset = _first_trace(file, header)
    if offset > file.size:
        raise ValueError(
            f"the file is cut off, or its header is wrong: the traces should start at byte "
            f"{offset}, and it has {file.size}; 0 traces are whole"
        )
    trailer = TEXT * max(0, header["trailers"]) if modern else 0
    if trailer > min(file.size - offset, TEXT * MAX_TEXT_HEADERS):
        raise ValueError(f"the header claims {header['trailers']} trailers, which cannot be")
    available = file.size - offset - trailer
    if not samples and available > 0:
        raise ValueError("the headers give no sample count that fits the file; give it with --samples (samples=)")
    records = Records(offset, 0, samples, header.order + FORMATS[header["format"]], h.HEADER * (1 + extra))
    promised = header["traces"] * records.stride if modern else 0
    if promised and header["trailers"] < 0 and promised <= available:
        trailer, available = available - promised, promised
        if trailer > TEXT * MAX_TEXT_HEADERS:
            raise ValueError(f"the trailer would take {trailer} bytes, which cannot be")
    if trailer and (available % records.stride or promised > available):  # cut off with the end
        trailer, available = 0, min(available + trailer, promised or file.size)
    return replace(records, count=available // records.stride), trailer, available


def _first_trace(file: InputFile, header: FileHeader) -> int:
    if header.revision == 2 and header["first_trace"]:
        if not FILE_HEADER <= header["first_trace"] <= FILE_HEADER + TEXT * MAX_TEXT_HEADERS:
            raise ValueError(f"the header puts the first trace at byte {header['first_trace']}")
        return header["first_trace"]
    count = header["text_headers"]
    if count == -1:
        for count in range(1, min(MAX_TEXT_HEADERS, file.size // TEXT) + 1):
            block = file.read(FILE_HEADER + (count - 1) * TEXT, TEXT)
            for codec in ("latin-1", "cp037"):
                if "((seg:endtext))" in block.decode(codec).replace(" ", "").lower():
                    return FILE_HEADER + count * TEXT
        raise ValueError("the extended textual headers never end: there is no EndText stanza")
    if not 0 <= count <= MAX_TEXT_HEADERS:
        raise ValueError(f"the header claims {count} extended textual headers; the limit is {MAX_TEXT_HEADERS}")
    return FILE_HEADER + count * TEXT


def _text_blocks(file: InputFile) -> int:
    """How many blocks of text follow the binary header. A trace header has zeros among its first bytes."""
    most = min(MAX_TEXT_HEADERS, (file.size - FILE_HEADER) // TEXT)
    return next((k for k in range(most) if b"\0" in file.read(FILE_HEADER + k * TEXT, 80)), most)
