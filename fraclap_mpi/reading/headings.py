"""What the name of a column or of an array means: an axis, an index, or the values that are wanted."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..errors import suggestion
from ..expressions.function import AXES

_UNITS = r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"
_FILLER = re.compile(
    r"co-?ord(inate)?s?|pos(ition)?s?|loc(ation)?|axis|grid|points?|nodes?|in|[kcmunµμ]?m|ft|px|deg(rees)?"
)
_ALIASES = {
    "x": ("lon", "long", "lng", "longitude", "easting", "points:0", "points_0"),
    "y": ("lat", "latitude", "northing", "points:1", "points_1"),
    "z": ("points:2", "points_2"),
}
_INDEX = re.compile(r"|#|index|idx|id|no|nr|row|unnamed: \d+(\.\d+)?|(point|node|vertex)[ _]?(id|index|no)?")
_RING = re.compile(r"(ring|part|piece|polygon|poly|shape|loop|contour|group|hole|path)([ _]?(id|index|no))?|id")
_PART = re.compile(r"(?<![a-z])(re|real|im|imag|imaginary)(?:[ _]part)?(?![a-z])(?:[(\[{]([^)\]}]*)[)\]}])?", re.I)
_USUAL = {
    "rhs": ("f", "source", "forcing"),
    "initial": ("u0", "u_0", "u"),
    "field": ("u",),
    "exact": ("u_exact", "u"),
    "potential": ("v",),
    "mask": ("inside", "domain"),
    "polygon": ("vertices", "outline", "boundary"),
}

MOST_WORDS = 10
"""The most words in a line that may be a header. A longer one is prose."""
LISTED = 10
"""The names that a message lists before it counts the rest."""


def normalized(heading: str) -> str:
    """A heading in lower case, without units, quotes or a leading column number."""
    bare = re.sub(_UNITS, " ", heading.lower()).strip(" \t\"'#%$")
    bare = bare or heading.lower().strip(" \t\"'#%$()[]{}")
    return re.sub(r"^\d+ ?[:.=] ?(?=[a-z])", "", bare)


def split_headings(line: str) -> list[list[str]]:
    """The ways in which a line might be a row of headings, whatever separates the numbers below it."""
    line = re.sub(r"^\s*(columns?|fields?|format|variables|header|data)\s*[:=]", "", line, flags=re.IGNORECASE).strip()
    if re.fullmatch(r"[(\[][^()\[\]]*[)\]],?", line):
        line = line.strip("()[],")
    masked = re.sub(rf'{_UNITS}|"[^"]*"', lambda found: "_" * len(found[0]), line)
    ways = []
    for separator in (r"[,;|]", r"\t| {2,}", r"(?<![\s/:])\s+(?![\s/])"):
        cuts = [found.span() for found in re.finditer(separator, masked)]
        starts = [0, *(stop for _, stop in cuts)]
        stops = [*(start for start, _ in cuts), len(line)]
        ways.append([line[start:stop].strip(" \t\"'") for start, stop in zip(starts, stops, strict=True)])
    words: list[str] = []
    for word in ways[-1]:
        if words and (re.fullmatch(_UNITS, word) or _FILLER.fullmatch(word.lower())):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return [*ways[:2], words, ways[2]]


def axis_of(heading: str) -> str | None:
    """The axis that a heading such as `X`, `x (m)`, `x/mm` or `pos_x` names."""
    name = normalized(heading)
    words = [word for word in re.split(r"[\s_/.,:-]+", name) if word and not _FILLER.fullmatch(word)]
    for axis, aliases in _ALIASES.items():
        if name in aliases or (len(words) == 1 and words[0] in (axis, *aliases)):
            return axis
    return None


def find_axes(headings: Sequence[str]) -> list[int]:
    """The places of x, y and z, as far as they are named."""
    names = [normalized(heading) for heading in headings]
    meanings = [axis_of(heading) for heading in headings]
    places = []
    for axis in AXES:
        if axis not in meanings:
            break
        places.append(names.index(axis) if axis in names else meanings.index(axis))
    if places:
        return places
    # Names that differ in that letter alone, such as `xc` and `yc`.
    for name in names:
        for letter in re.finditer("^x|x$", name):
            x, y, z = (name[: letter.start()] + axis + name[letter.end() :] for axis in AXES)
            if y in names:
                return [names.index(sibling) for sibling in (x, y, z) if sibling in names]
    if "x1" in names and "x2" in names:
        return [names.index(name) for name in ("x0", "x1", "x2", "x3") if name in names][:3]
    return []


def puts_y_first(line: str) -> bool:
    """Whether a short line mentions y and then x."""
    words = re.findall(r"[a-z]+", re.sub(_UNITS, " ", line.lower()))
    return len(words) <= MOST_WORDS and {"x", "y"} <= set(words) and words.index("y") < words.index("x")


def is_index(heading: str) -> bool:
    return _INDEX.fullmatch(normalized(heading)) is not None


def is_ring(heading: str) -> bool:
    """Whether the column says which ring of a polygon a vertex belongs to."""
    return _RING.fullmatch(normalized(heading)) is not None


def find_name(names: Sequence[str], wanted: str) -> int:
    """The place of the name that the user gave after a colon."""
    for spelling in (str, str.lower, normalized, lambda name: normalized(name).rpartition("/")[2]):
        places = [place for place, name in enumerate(names) if spelling(name) == spelling(wanted.lstrip("/"))]
        if len(places) == 1 and ("/" not in wanted.lstrip("/") or "/" in names[places[0]]):
            return places[0]
    raise ValueError(f"it holds {_listed(names)}, and no single one is {wanted!r}{suggestion(wanted, names)}")


def complex_pairs(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the real and the imaginary part of each complex field, such as `f_real` and `f_imag` for `f`."""
    parts: dict[str, dict[str, int]] = {}
    for place, name in enumerate(names):
        part = _PART.search(name)
        if part:
            rest = name[: part.start()] + (part[2] or "") + name[part.end() :]
            field = re.sub(r"\(\)|\[\]", "", rest).strip(" _./-") or "value"
            parts.setdefault(field, {})[part[1][0].lower()] = place
    return {field: [found["r"], found["i"]] for field, found in parts.items() if len(found) == 2 and field not in names}


def is_usual(name: str, role: str | None) -> bool:
    """Whether values for the option `role` commonly go by this name."""
    return normalized(name).rpartition("/")[2] in (role, *_USUAL.get(role or "", ()), "value", "values")


def choose(names: Sequence[str], role: str | None, kind: str, component: str | None = None) -> int:
    """The place of the only name, or of the only one that is usual for `role`, or of a system's `component`."""
    if not names:
        raise ValueError(f"it holds no {kind} of values")
    if len(names) == 1:
        return 0
    usual = [place for place, name in enumerate(names) if is_usual(name, role)]
    exact = [place for place in usual if normalized(names[place]).rpartition("/")[2] == role]
    own = [place for place, name in enumerate(names) if name.rpartition("/")[2] == component]
    if own:
        usual = [place for place in usual if names[place].rpartition("/")[2] != "u"]  # that is one of the components
    for places in (exact, usual, own):
        if len(places) == 1:
            return places[0]
    raise ValueError(
        f"it holds several {kind}s of values: {_listed(names)}; name one after a colon, as in FILE:{names[0]}"
    )


def _listed(names: Sequence[str]) -> str:
    if len(names) > LISTED + 2:  # one or two more are shorter to name than to count
        return f"{', '.join(names[:LISTED])} and {len(names) - LISTED} more"
    return ", ".join(names) or "nothing"
