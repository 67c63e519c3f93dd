"""What the lines above a table of picks say: which column is which, and whether they hold times or depths."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpufilt.io.axes import unit_symbol

TIMES = {"us": 1e-3, "ms": 1.0, "s": 1e3}  # in milliseconds
LENGTHS = {"m": 1.0, "km": 1e3, "ft": 0.3048, "kft": 304.8}  # in metres

_PLACES = {
    "inline": r"(in|i)lines?(3d)?|il|inl",
    "crossline": r"(cross|x)lines?(3d)?|xl|crl",
    "line": r"lines?",
    "trace": r"traces?|trc|cdp|cmp",
    "x": r"(cdp|utm|map|world)?(x|east(ing)?)(coord(inate)?)?",
    "y": r"(cdp|utm|map|world)?(y|north(ing)?)(coord(inate)?)?",
}
_DOMAINS = {"time": r"t|twtt?|(twoway)?(travel)?time", "depth": r"depth|tvd(ss)?|sstvd|subsea"}
_VERTICAL = rf"z|elevation|(z|elevation)?({'|'.join(_DOMAINS.values())})"
_UNUSABLE = r"owt|one ?way|samples?"
_LISTED = re.compile(r"#\s*(?:field|column)?:?\s*(\d{1,3})[:.\s]\s*(\S.*)", re.IGNORECASE)
_TYPED = re.compile(r"^(?:float|double|int|string|bool)\b[\s,]*", re.IGNORECASE)
_KEYED = re.compile(r"(.{1,60}?)(?:->|[:=])(.*)")


class Vertical(NamedTuple):
    """What a column of picks holds, as far as the file says."""

    domain: str | None = None  # "time" or "depth"
    unit: str | None = None


class Columns(NamedTuple):
    """Where in a row the parts of a pick are."""

    lateral: tuple[int, ...]
    z: int
    width: int
    mapped: bool = False  # `lateral` are map x and y, not line numbers


def domain_of(unit: str | None) -> str | None:
    """Whether `unit` is one of time or of depth."""
    return "time" if unit in TIMES else "depth" if unit in LENGTHS else None


def joined(words: Sequence[str]) -> list[str]:
    """The names in a heading that only spaces divide: "TWT (ms)" and "Inline no" are one column each."""
    names: list[str] = []
    for word in words:
        if names[1:] and names[-1].lower() == "in" and unit_symbol(word):
            names.pop()
        follows = word.startswith(("(", "[")) or word.lower().rstrip(".") in ("no", "nr", "number") or unit_symbol(word)
        if names and (follows or re.search(r"[(\[][^)\]]*$|^(in|cross|two|two.way)$", names[-1].lower())):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def listed_names(lines: Sequence[str]) -> list[str]:
    """The names of a heading with one on each line: numbered, or between BEGIN HEADER and END HEADER."""
    bare = [line.strip() for line in lines]
    if "BEGIN HEADER" in bare and "END HEADER" in bare:
        return [_TYPED.sub("", line) for line in bare[bare.index("BEGIN HEADER") + 1 : bare.index("END HEADER")]]
    names: list[str] = []
    for found in filter(None, map(_LISTED.fullmatch, bare)):
        if int(found[1]) == len(names) + 1:
            names.append(found[2])
    return names


def lateral_columns(names: Sequence[str], axes: int) -> tuple[tuple[int, ...], bool] | None:
    """The columns that place a pick, and whether they are map coordinates; None if `names` are no heading."""
    found = {kind: place for place, name in reversed(list(enumerate(names))) if (kind := _place_kind(name))}
    numbered = [("inline", "crossline"), ("inline", "trace"), ("line", "crossline"), ("line", "trace")]
    for kinds in (*(numbered if axes == 2 else [("trace",)]), ("x", "y")):
        if all(kind in found for kind in kinds):
            return tuple(found[kind] for kind in kinds), "x" in kinds
    return None


def named_columns(names: Sequence[str], axes: int, domain: str | None) -> Columns | None:
    """The columns under a heading, for a survey in `domain`; None if it does not tell which holds the picks."""
    placed = lateral_columns(names, axes)
    others = [place for place, name in enumerate(names) if name and not _place_kind(name)]
    ranks = {place: rank for place in others if (rank := _rank(names[place], domain))}
    best = [place for place, rank in ranks.items() if rank == max(ranks.values())] or others
    if ranks and len(best) > 1 and len({_named(names[place]).unit for place in best}) == 1:
        raise ValueError(f"both {names[best[0]]!r} and {names[best[1]]!r} could be the picks; export one of them")
    if not placed or (not ranks and len(best) != 1):  # a lone further column often bears the horizon's name
        return None
    return Columns(placed[0], best[0], max(place + 1 for place, name in enumerate(names) if name), placed[1])


def vertical(name: str, lines: Sequence[str], wanted: str | None) -> Vertical:
    """What the column `name` holds, by that name or else by the keys in the `lines` above it."""
    if re.search(rf"\b({_UNUSABLE})\b", " ".join(_words(name))):
        raise ValueError(f"the column {name!r} holds neither two-way times nor depths; convert it first")
    domain, unit = _named(name)
    stated = list(_keyed(lines))
    domain = domain or next((said.domain for said in stated if not said.unit), None)
    if not domain:  # a project may list its unit of time and its unit of depth, whichever the picks have
        domains = [said.domain for said in stated]
        domain = wanted if wanted in domains else next(iter(domains), None)
    return Vertical(domain, unit or next((said.unit for said in stated if said.unit and said.domain == domain), None))


def _keyed(lines: Sequence[str]) -> Iterator[Vertical]:
    for found in filter(None, map(_KEYED.match, lines)):
        key, value = set(_words(found[1])), _words(found[2])
        unit = unit_symbol(value[0]) if value else None
        if key & {"unit", "units"} and unit and not key & {"x", "xy", "horizontal"}:
            if key & {"z", "vertical", "depth", "elevation"} or unit in TIMES:
                yield Vertical(domain_of(unit), unit)
        elif key & {"domain", "vertical", "z"} and (said := _named(found[2])).domain:
            yield Vertical(said.domain)
            yield said


def _words(name: str) -> list[str]:
    return re.findall(r"[a-zµμ0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _stem(name: str) -> str:
    """A name in one word, without what is in brackets, a unit, or "number"."""
    words = _words(re.sub(r"[(\[].*", "", name))
    words = words[:-1] if len(words) > 1 and unit_symbol(words[-1]) else words
    return re.sub(r"(no|nr|number|in)$", "", "".join(words))


def _place_kind(name: str) -> str | None:
    return next((kind for kind, pattern in _PLACES.items() if re.fullmatch(pattern, _stem(name))), None)


def _named(name: str) -> Vertical:
    words = _words(name)
    telling = [_stem(name), *(word for word in words if len(word) > 1)]
    domain = next((d for d, pattern in _DOMAINS.items() if any(re.fullmatch(pattern, word) for word in telling)), None)
    # The M of "Sand M" is no unit.
    marked = domain or re.fullmatch(_VERTICAL, _stem(name)) or re.search(r"[(\[]", name)
    unit = next(filter(None, (unit_symbol(word) for word in words[:0:-1] if marked or len(word) > 1)), None)
    return Vertical(domain_of(unit) or domain, unit)


def _rank(name: str, wanted: str | None) -> tuple[bool, ...] | None:
    """How well the column `name` suits as the picks for a survey in the domain `wanted`; None if not at all."""
    exact, (domain, unit) = bool(re.fullmatch(_VERTICAL, _stem(name))), _named(name)
    if not exact and not domain:
        return None
    return not (wanted and domain and domain != wanted), exact, bool(domain), bool(unit)
