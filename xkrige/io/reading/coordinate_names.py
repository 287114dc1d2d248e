"""What a column's name says about its axis, and which names make a pair.

A name is a word for an axis, and perhaps a qualifier and a unit: ``UTM_East (m)``, ``XCOLLAR``,
``VL_LATITUDE``. Two names match if their words are of one family and their qualifiers are equal.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

from xkrige.io.names import LATITUDES, LONGITUDES, USUAL_NAMES, simplified

Family = Literal["geographic", "compass", "letter", "initial"]

# Where a name has several of these words, as 'Lat_N' has, the earlier family counts.
_AXIS_WORDS: dict[Family, dict[str, str]] = {
    "geographic": {
        "x": "longitude|longitud|longitudine|long|lon|lng|geolae?nge|lae?ngengrad",
        "y": "latitude|latitud|latitudine|lat|geobreite|breitengrad",
    },
    "compass": {
        "x": "eastings|easting|east|este|leste|est|ostwert|ost|oost|rechtswert|rechts",
        "y": "northings|northing|north|norte|nordwert|nord|noord|hochwert|hoch",
    },
    "letter": {"x": "x", "y": "y"},
    "initial": {"x": "e", "y": "n"},
}
# These say 'coordinate' whatever stands beside them, even with no separator.
_TELLING_WORDS = re.compile(r"longitude?|latitude?|easting|northing|rechtswert|hochwert")
# What is known to qualify a position: words for one, for what it locates, and for a CRS.
_QUALIFIER = (
    r"(?:co?ord(?:inates?|enadas?|onnees?|s)?|coor?|koord(?:inate?)?|crd|loc(?:ation|al)?"
    r"|pos(?:ition)?|point|pt|collar|cent(?:re|er|roid)|mid|site|station|stn|sta|sample|well|hole"
    r"|surface|surf|geo|geom(?:etry)?|map|grid|mine|world|proj(?:ected)?|gps|gis|nav|dec(?:imal)?"
    r"|dd|utm|zone|wgs|nad|ed|etrs|gda|mga|amg|agd|sirgas|sad|psad|osgb|bng|os|itm|nztm|nzmg|rd|gk"
    r"|lv|ch|lambert|lamb|l(?=93)|sweref|tm|rt(?=90)|epsg|albers|laea|spcs|stateplane|km|ft|\d[ns]?)"
)
_KNOWN_QUALIFIERS = re.compile(rf"(?!\d+$){_QUALIFIER}*")
# What makes a longitude or latitude something other than a position.
_NOT_A_POSITION = re.compile(
    r"err(or)?|sd|std|stdev|sig(ma)?|unc(ertainty)?|acc(uracy)?|prec(ision)?|res|delta|diff|offset"
    r"|vel(ocity)?|bnds|bounds|flag|qc|index|idx|m|s|min(ute[sn]?|utos?)?"
    r"|sec(onde?s?)?|sek(unden?)?|seg(undos?)?"
)
_LENGTH_UNITS = re.compile(r"m|km|ft|usft|feet|met(er|re|ro)s?")
_ANGLE_UNITS = re.compile(r"d|dd|dms|deg(rees?)?|grad(os)?|graus|dec(imal)?")
_DIRECTIONS = re.compile(r"[nsewoxy]|north|south|east|west|norte|sur|este|oeste")
_TRAILING_UNIT = re.compile(r"\s*([(\[].*[)\]]|,[^,]*)\s*$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
# What Unicode's decomposition does not turn into Latin letters.
_IN_LATIN_LETTERS = {
    "Ø": "O",
    "ø": "o",
    "[Дд]олгота|[经経經]度": " longitude ",
    "[Шш]ирота|[纬緯]度": " latitude ",
    "[Δδσ]": " delta ",
}
# As in 'XLAT' and 'slon'.
_WITH_ONE_LETTER = re.compile(r"([a-z])(lat|long?)")
# As in the 'XC', 'YC' and 'ZC' of a mine's block model.
_BLOCK_CENTRE = "c"
_NUMBERED_REPEAT = re.compile(r"(.+)_\d+")
_MAX_NAME_LENGTH = 80
# A very wide table must not bring millions of pairs.
_MAX_ALIKE_NAMES = 20


class Familiarity(IntEnum):
    """How surely two names are those of coordinates, from the surest to the least sure."""

    USUAL = 0
    QUALIFIED = 1
    # Such as 'start_lon' and 'start_lat'.
    FREELY_QUALIFIED = 2
    # Such as 'Easting' and 'Y', where one of them has a better partner.
    MISMATCHED = 3
    # Such as 'mag_x' and 'mag_y', which only their values can show to be coordinates.
    DOUBTFUL = 4


class AxisName(NamedTuple):
    """The parts of a name that could be a coordinate's."""

    axis: str
    family: Family
    word: str
    qualifier: str


class NamePair(NamedTuple):
    """Two columns that could be x and y."""

    x: str
    y: str
    familiarity: Familiarity
    is_geographic: bool
    is_matched: bool = True


@lru_cache(maxsize=4096)
def parse_axis_name(name: str) -> AxisName | None:
    """The parts of the name, or None if it has no word for x or y."""
    if len(name) > _MAX_NAME_LENGTH:
        return None
    for pattern, spelling in _IN_LATIN_LETTERS.items():
        name = re.sub(pattern, spelling, name)
    ascii_name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = [word.lower() for word in _WORD.findall(_TRAILING_UNIT.sub("", ascii_name))]
    for family, words_by_axis in _AXIS_WORDS.items():
        for axis, axis_words in words_by_axis.items():
            parts = _split_at_axis_word(words, axis_words, family)
            if parts is not None:
                return AxisName(axis=axis, family=family, word=parts[0], qualifier=parts[1])
    return None


def is_geographic_name(name: object, axis: str) -> bool:
    """Whether the name is a longitude's, for the axis "x", or a latitude's, for "y"."""
    if simplified(name) in (LONGITUDES if axis == "x" else LATITUDES):
        return True
    parts = parse_axis_name(str(name))
    return parts is not None and parts.family == "geographic" and parts.axis == axis


def name_pairs(names: Sequence[str]) -> list[NamePair]:
    """Every pair of these names that could be x and y."""
    groups: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: {"x": [], "y": []})
    for name in names:
        parts = parse_axis_name(name)
        if parts is not None:
            groups[parts.family, parts.qualifier][parts.axis].append(name)
    matched = []
    for group in groups.values():
        matched += [_matched_pair(x, y) for x, y in _combinations(group["x"], group["y"])]
    # Without their third, the names of a block's centre could be anything.
    matched = [
        pair
        for pair in matched
        if not _is_block_centre(pair.x) or vertical_partner(pair.x, names) is not None
    ]
    return matched + _unmatched_usual_pairs(names, matched) + _pairs_with_repeats(names, matched)


def vertical_partner(x: str, names: Iterable[str]) -> str | None:
    """The name that has a z where this one has its x, as 'Zloc' has beside 'Xloc'."""
    parts = parse_axis_name(x)
    # The height of a collar, a station or a receiver is not a third axis of what was measured.
    if parts is None or parts.family != "letter" or re.search("collar|gps|surf", parts.qualifier):
        return None
    spelling = x.translate(str.maketrans("xX", "zZ"))
    return spelling if spelling in names else None


def _split_at_axis_word(
    words: list[str], axis_words: str, family: Family
) -> tuple[str, str] | None:
    """The word for the axis, and the rest of the name without its unit."""
    for index, word in enumerate(words):
        if re.fullmatch(axis_words, word):
            others = words[:index] + words[index + 1 :]
            if family == "geographic" and any(map(_NOT_A_POSITION.fullmatch, others)):
                return None
            return word, "".join(other for other in others if not _is_redundant(other, family))
    joined = "".join(word for word in words if not _is_redundant(word, family))
    if family == "letter" and joined == axis_words + _BLOCK_CENTRE:
        return axis_words, _BLOCK_CENTRE
    match = _WITH_ONE_LETTER.fullmatch(joined)
    if match and re.fullmatch(axis_words, match[2]):
        return match[2], match[1]
    match = re.fullmatch(rf"({_QUALIFIER}*?)({axis_words})({_QUALIFIER}*)", joined)
    if match is None:
        match = re.fullmatch(rf"(.*?)({axis_words})(.*)", joined)
        if match is None or not _TELLING_WORDS.fullmatch(match[2]):
            return None
    return match[2], match[1] + match[3]


def _is_redundant(word: str, family: Family) -> bool:
    """Whether the word is a unit, or repeats the axis as in 'Lat_N' and 'X_Easting'."""
    if family == "geographic":
        return bool(_ANGLE_UNITS.fullmatch(word) or _DIRECTIONS.fullmatch(word))
    if family == "compass" and word in ("x", "y"):
        return True
    return _LENGTH_UNITS.fullmatch(word) is not None


def _combinations(x_names: list[str], y_names: list[str]) -> Iterable[tuple[str, str]]:
    return product(x_names[:_MAX_ALIKE_NAMES], y_names[:_MAX_ALIKE_NAMES])


def _matched_pair(x: str, y: str) -> NamePair:
    parts = parse_axis_name(x)
    assert parts is not None
    is_bare_initial = parts.family == "initial" and not parts.qualifier
    is_block_centre = _is_block_centre(x)
    if _is_usual(x, "x") and _is_usual(y, "y"):
        familiarity = Familiarity.USUAL
    elif _KNOWN_QUALIFIERS.fullmatch(parts.qualifier) and not is_bare_initial:
        familiarity = Familiarity.QUALIFIED
    elif parts.family == "geographic" or _TELLING_WORDS.fullmatch(parts.word) or is_block_centre:
        familiarity = Familiarity.FREELY_QUALIFIED
    else:
        familiarity = Familiarity.DOUBTFUL
    return NamePair(x, y, familiarity, is_geographic=parts.family == "geographic")


def _unmatched_usual_pairs(names: Sequence[str], matched: list[NamePair]) -> list[NamePair]:
    """Usual names go together even if they do not match, as 'X' and 'Northing' do."""
    known_pairs = {(pair.x, pair.y) for pair in matched}
    paired_names = {name for pair in known_pairs for name in pair}
    x_names = [name for name in names if _is_usual(name, "x")]
    y_names = [name for name in names if _is_usual(name, "y")]
    pairs = []
    for x, y in _combinations(x_names, y_names):
        is_geographic = is_geographic_name(x, "x")
        if (x, y) in known_pairs or is_geographic != is_geographic_name(y, "y"):
            continue
        has_partner = x in paired_names or y in paired_names
        familiarity = Familiarity.MISMATCHED if has_partner else Familiarity.USUAL
        pairs.append(NamePair(x, y, familiarity, is_geographic, is_matched=False))
    return pairs


def _pairs_with_repeats(names: Sequence[str], matched: list[NamePair]) -> list[NamePair]:
    """Of two columns named Y, the first may be yttrium and the second, now 'Y_2', the northing."""
    pairs = []
    pairs_by_y = {pair.y: pair for pair in matched}
    for repeat in filter(None, map(_NUMBERED_REPEAT.fullmatch, names)):
        if repeat[1] in pairs_by_y:
            pair = pairs_by_y[repeat[1]]
            pairs.append(pair._replace(y=repeat[0], familiarity=Familiarity.MISMATCHED))
    return pairs


def _is_block_centre(x: str) -> bool:
    return x.lower() == "x" + _BLOCK_CENTRE


def _is_usual(name: str, axis: str) -> bool:
    return simplified(name) in USUAL_NAMES[axis]
