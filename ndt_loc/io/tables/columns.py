"""What the names in a table's header mean, and their units."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ndt_loc.errors import InputError


def _units(sizes: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


METRES = _units({
    "m meter meters metre metres": 1.0, "km": 1e3, "um µm μm": 1e-6, "yd": 0.9144, "dm": 0.1,
    "cm centimeter centimeters centimetre centimetres": 0.01,
    "mm millimeter millimeters millimetre millimetres": 0.001,
    "ft foot feet": 0.3048, "usft ftus": 1200 / 3937, "in inch inches": 0.0254,
})  # fmt: skip
SECONDS = _units({
    "s sec secs second seconds": 1.0, "ms msec millis milliseconds": 1e-3,
    "us µs μs usec usecs micros microseconds": 1e-6,
    "ns nsec nsecs nanos nanosec nanoseconds": 1e-9,
})  # fmt: skip
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(([^)]*)\)")
_WORDS = re.compile(r"[^\W\d_]+|\d+")
_JOINED_AXIS = re.compile(r"\b(t|p|pos|q|quat|r|rot|o|n|v)([xyzw])\b")
_POSITION = re.compile(
    r"\b(p|t|pos|position|points?|pt|coords?|coordinates?|trans|translation|location|vertex|utm)\b"
    r"|^(field|pose|world|map|global|local|camera|cam|lidar|sensor|base|robot|odom|gt)?$"
)
_ROTATION = re.compile(r"\b(q|quat|quaternion|ori|orientation|rot|rotation)\b|^[or]$")
_NEITHER = re.compile(
    r"\b(normals?|structured|v|vel|velocity|twist|std|sigma|var|cov|covariance|err|error|id)\b"
)
_TIME = re.compile(r"\b(time|timestamps?|stamps?)\b|^(t|ts|times)$")
_SURVEY_AXES = {"east": "x", "easting": "x", "north": "y", "northing": "y"}
_HEIGHTS = ("up", "height", "elevation", "elev", "altitude", "alt")
_OTHER_NAMES = re.compile(
    r"i|id|index|intensity|[rgb]|rgb|red|green|blue|n [xyz]|lat|latitude|lon|longitude"
    r"|range|azimuth|roll|pitch|yaw|theta|q \d"
)


class Column(NamedTuple):
    label: str  # as written
    name: str  # lower-case words
    unit: str

    @classmethod
    def of(cls, label: str) -> "Column":
        text, unit = re.sub(r"\[(\d)\]", r" \1", label), ""
        if bracket := _BRACKETS.search(text):
            text, unit = _BRACKETS.sub(" ", text), unit_of(bracket[0])
        words = _WORDS.findall(
            re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[XYZ])(?=[A-Z][a-z])", " ", text).lower()
        )
        if not unit and len(words) > 1 and (words[-1] in METRES or words[-1] in SECONDS):
            unit = words.pop()
            words = words[:-1] if words[-1] == "in" else words
        return cls(label, _JOINED_AXIS.sub(r"\1 \2", " ".join(words)), unit)

    @property
    def component(self) -> tuple[str, str]:
        """The vector that it belongs to, and its axis; or no axis."""
        words = self.name.split()
        if self.name in _SURVEY_AXES or self.name in _HEIGHTS:
            return "", _SURVEY_AXES.get(self.name, "height")
        if len(axes := [word for word in words if word in ("x", "y", "z", "w")]) == 1:
            return " ".join(word for word in words if word != axes[0]), axes[0]
        vector = " ".join(words[:-1])
        if vector and words[-1] in ("0", "1", "2") and _POSITION.search(vector):  # ParaView's
            return vector, "xyz"[int(words[-1])]
        return self.name, ""

    @property
    def is_time(self) -> bool:
        return bool(_TIME.search(self.name)) or self.name in SECONDS and len(self.name) > 2

    @property
    def is_known(self) -> bool:
        return bool(self.component[1] or self.is_time or _OTHER_NAMES.fullmatch(self.name))

    def scale(self, units: Mapping[str, float]) -> float:
        if self.unit and self.unit not in units:
            usual = "m, cm, mm or ft" if units is METRES else "s, ms, us or ns"
            raise InputError(f"its column {self.label!r} is in {self.unit!r}, not in {usual}")
        return units.get(self.unit, 1.0)


def unit_of(text: str) -> str:
    return text.strip("[]()-=:/ ").lower()


def position_columns(columns: Sequence[Column]) -> list[int]:
    return _vector(columns, _POSITION, "xyz", "x, y and z")


def quaternion_columns(columns: Sequence[Column]) -> list[int]:
    """In the order x, y, z, w."""
    return _vector(columns, _ROTATION, "xyzw", "qx, qy, qz and qw")


def names_a_rotation(columns: Sequence[Column]) -> bool:
    return sum(bool(_ROTATION.search(column.name)) for column in columns) >= 4


def listed(columns: Sequence[Column]) -> str:
    labels = [repr(column.label[:40]) for column in columns]
    return ", ".join(labels[:20] + ["..."] * (len(labels) > 20))


def _vector(columns: Sequence[Column], kind: re.Pattern[str], axes: str, wanted: str) -> list[int]:
    vectors: dict[str, dict[str, list[int]]] = {}
    for number, (vector, axis) in enumerate(column.component for column in columns):
        if axis and kind.search(vector) and not _NEITHER.search(vector):
            vectors.setdefault(vector, {}).setdefault(axis, []).append(number)
    for found in vectors.values():
        found.setdefault("z", found.get("height", []))
    whole = {name: found for name, found in vectors.items() if all(map(found.get, axes))}
    choices = [whole[""]] if "" in whole else list(whole.values())
    numbers = [number for found in choices for axis in axes for number in found[axis]]
    if not numbers:
        raise InputError(f"its header does not name {wanted}, only {listed(columns)}: rename them")
    if len(numbers) > len(axes):
        rivals = listed([columns[number] for number in numbers])
        raise InputError(f"several columns could be {wanted}: {rivals}. Rename the others")
    return numbers
