"""Telling the kinds of file that we write by their first bytes, as a name can be mistyped."""

import re
from enum import Enum

HEAD_SIZE = 65536


class Kind(Enum):
    MAP = "an ndt_loc map"
    PLACES = "a place database"
    TRAJECTORY = "a TUM trajectory"
    CLOUD = "a point cloud"
    GRID_IMAGE = "a PGM image"
    GRID_DESCRIPTION = "the description of a 2D grid"
    PICTURE = "a picture"
    LAST_POSE = "a last pose"
    ROBOT = "a robot file"
    RESTART_NOTE = "a mapper's note of its map"
    OTHER = "of the kind that is to be written"

    @property
    def is_costly(self) -> bool:
        """Whether it may have taken a drive, or work by hand."""
        return self not in (Kind.PICTURE, Kind.LAST_POSE, Kind.ROBOT, Kind.RESTART_NOTE)


_COMMENTS = rb"(?:[ \t]*(?:#[^\n]*|\r)?\n)*"
_BEGINNINGS = {
    Kind.MAP: rb"NDTLOC\r\n",
    Kind.PLACES: rb"NDTPLC\r\n",
    Kind.TRAJECTORY: (
        rb"# timestamp tx ty tz qx qy qz qw\n|"
        + _COMMENTS
        + rb"[ \t]*[-+.\deE]+(?:[ \t,]+[-+.\deE]+){7}[ \t\r]*(?:\n|$)"
    ),
    Kind.CLOUD: rb"ply\r?\n|" + _COMMENTS + rb"(?:VERSION|FIELDS) ",
    Kind.GRID_IMAGE: rb"P[25]\s",
    Kind.GRID_DESCRIPTION: rb"(?ms)(?=.*?^image:)(?=.*?^resolution:)",
    Kind.PICTURE: rb"\x89PNG|%PDF|%!PS|\xff\xd8\xff|II\*\0|(?s:RIFF.{4}WEBP|<.{0,500}<svg)",
    Kind.LAST_POSE: rb'\{"format": "ndt_loc last pose',
    Kind.ROBOT: rb'\{"format": "ndt_loc robot',
    Kind.RESTART_NOTE: rb'\{"started_with": ',
}


def kind_of(content: bytes) -> Kind:
    head = content[:HEAD_SIZE]
    return next((kind for kind, start in _BEGINNINGS.items() if re.match(start, head)), Kind.OTHER)
