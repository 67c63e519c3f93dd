"""SEG-Y's textual and binary file headers. Byte positions count from 1, as in the standard."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from typing import Any

from gpufilt.io.axes import unit_symbol

TEXT, FILE_HEADER = 3200, 3600

FORMATS = {
    1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
CODES = {kind: code for code, kind in FORMATS.items()}
_FIELDS = {
    "ensemble_traces": (3213, "h"),
    "interval": (3217, "H"),
    "samples": (3221, "H"),
    "format": (3225, "h"),
    "fold": (3227, "h"),
    "sorting": (3229, "h"),
    "length_unit": (3255, "h"),
    "long_samples": (3269, "i"),
    "long_interval": (3273, "d"),
    "byte_order": (3297, "I"),
    "revision": (3501, "B"),
    "fixed_length": (3503, "h"),
    "text_headers": (3505, "h"),
    "extra_headers": (3507, "H"),
    "long_extra_headers": (3507, "I"),
    "traces": (3513, "Q"),
    "first_trace": (3521, "Q"),
    "trailers": (3529, "i"),
}
# Words that say what the vertical axis is, and words that may only describe a step of the processing.
_DOMAIN_STATED = re.compile(
    r"\b(?:domain|vertical axis|z axis) *[:=] *(time|twt|depth)\b(?:[^\n]*?\b(ft|feet)\b)?"
    r"|^(?:C *\d*)? *(time|depth) +min\b"
    r"|\b(depth) survey\b[^\n]*= *1 *\(?(\w+)"
    r"|\bsampl\w+ +(?:interval|rate)\W+[\d.]+ *(m|met[er]{2}s?|ft|feet)\b(?! *s)",
    re.IGNORECASE | re.MULTILINE,
)
_DOMAIN_MENTIONED = re.compile(r"\b(time|depth)[ -]+domain\b|\b(?:domain|vertical axis)\W{1,4}(time|depth)\b", re.I)


_HOLDS = "gpufilt: this file holds "


class FileHeader:
    """The textual and binary headers, with the binary fields by name."""

    def __init__(self, content: bytes | bytearray, order: str) -> None:
        self.content, self.order = bytearray(content), order

    def __getitem__(self, name: str) -> Any:
        byte, kind = _FIELDS[name]
        return struct.unpack_from(self.order + kind, self.content, byte - 1)[0]

    def __setitem__(self, name: str, value: float) -> None:
        byte, kind = _FIELDS[name]
        struct.pack_into(self.order + kind, self.content, byte - 1, value)

    @property
    def revision(self) -> int:
        major, minor = self.content[3500:3502]
        if self.order == "<" and major == 0:  # some writers swap the two as one number
            major = minor
        return major if major <= 2 else 0

    @property
    def text(self) -> str:
        """The 40 lines, from EBCDIC or ASCII, with spaces for what cannot be printed."""
        text = re.sub(r"[^ -~]", " ", self.content[:TEXT].decode(self._codec))
        return "\n".join(text[k : k + 80].rstrip() for k in range(0, TEXT, 80))

    @property
    def _codec(self) -> str:
        content = self.content[:TEXT]
        return min(("latin-1", "cp037"), key=lambda codec: len(re.sub(r"[A-Za-z0-9 ]+", "", content.decode(codec))))

    def say_what_it_holds(self, name: str, unit: str) -> str:
        """Name a derived volume on the last blank line, or else on the shortest. Returns the text that this replaced.

        The first line stays, as do the last two, which the standard prescribes.
        """
        lines = [re.sub(r"^C ?\d*", "", line).strip() for line in self.text.split("\n")]
        k = min(range(37, 0, -1), key=lambda k: -1 if lines[k].startswith(_HOLDS) else len(lines[k]))
        card = re.sub(r"[^ -~]", "?", f"C{k + 1:2} {_HOLDS}{name}{f' ({unit})' * bool(unit)}")
        self.content[80 * k : 80 * (k + 1)] = f"{card:80.80}".encode(self._codec)
        return "" if lines[k].startswith(_HOLDS) else lines[k]

    def corrected(self, values: Mapping[str, float]) -> FileHeader:
        header = FileHeader(self.content, self.order)
        for name, value in values.items():
            header[name] = value
        return header


def field_bytes(name: str) -> str:
    byte, kind = _FIELDS[name]
    return f"{byte}-{byte + struct.calcsize(kind) - 1}"


def byte_order(start: bytes) -> str | None:
    """The byte order in which the start of a file has a SEG-Y format code, if either."""
    if len(start) >= FILE_HEADER:
        for order in "><":
            if FileHeader(start, order)["format"] in (4, *FORMATS):
                return order
    return None


def depth_unit(text: str, length_unit: str) -> tuple[str, tuple[str, ...]]:
    """The unit of depth if the textual header says that the data are in depth, and a note if it leaves doubt."""
    stated = list(_DOMAIN_STATED.finditer(text))
    matches = stated or list(_DOMAIN_MENTIONED.finditer(text))
    words = [[word.lower() for word in match.groups() if word] for match in matches]
    in_depth = [found[0] not in ("time", "twt") for found in words]
    if not any(in_depth):
        return "", ()
    depth = in_depth[0] if stated else all(in_depth)
    unit = (unit_symbol(words[0][-1]) or length_unit or "m") if depth else ""
    if stated and all(in_depth):
        return unit, ()
    quoted = " and ".join(dict.fromkeys(repr(match[0].strip()) for match in matches[:4]))
    taken, other = (f"depth in {unit}", "ms") if depth else ("time", length_unit or "m")
    return unit, (
        f"the textual header says {quoted}; the data are read as {taken}. If not, use --unit {other} (unit=)",
    )
