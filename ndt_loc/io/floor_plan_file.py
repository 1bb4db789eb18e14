"""A floor plan as the PGM image and YAML file of Nav2's map server."""

import os
from pathlib import Path

import numpy as np
import yaml

from ndt_loc.errors import InputError
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, FloorPlan
from ndt_loc.storage.atomic import check_writable, kind_at, previous_version, write_atomically
from ndt_loc.storage.file_kinds import Kind

_FREE_SHADE, _UNKNOWN_SHADE, _OCCUPIED_SHADE = 254, 205, 0


def write_floor_plan(plan: FloorPlan, path: Path) -> None:
    """Writes both files, whichever of them `path` names."""
    image, rows = path.with_suffix(".pgm"), plan.pixels[::-1]  # an image starts at the top
    shades = np.select(
        [rows == FREE, rows == OCCUPIED], [_FREE_SHADE, _OCCUPIED_SHADE], _UNKNOWN_SHADE
    )
    header = f"P5\n{rows.shape[1]} {rows.shape[0]}\n255\n"
    old_text = _own_description(path := path.with_suffix(".yaml"), image)
    kept_image = write_atomically(image, header.encode() + shades.astype(np.uint8).tobytes())
    if kept_image and old_text:  # the last version must stay a pair
        write_atomically(previous_version(path), _renamed(old_text, image, kept_image), keep=False)
    description = {
        "image": image.name,
        "mode": "trinary",
        "resolution": plan.resolution,
        "origin": [*map(float, plan.origin[:2]), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # just below the unknown shade's (255 - 205) / 255
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None)
    write_atomically(path, text.encode(), keep=not kept_image)


def _renamed(text: bytes, image: Path, kept: Path) -> bytes:
    """A user's comments stay, unless YAML has spelt the name with escapes."""
    replaced = text.replace(os.fsencode(image.name), os.fsencode(kept.name))
    description = yaml.safe_load(replaced)
    if Path(str(description["image"])).name == kept.name:
        return replaced
    return yaml.safe_dump(description | {"image": kept.name}, sort_keys=False).encode()


def _own_description(path: Path, image: Path) -> bytes:
    """What the file says now, which must be about this image or nothing."""
    check_writable(path, Kind.GRID_DESCRIPTION)
    if not kind_at(path):
        return b""
    try:
        named = str(yaml.safe_load(text := path.read_bytes())["image"])
    except (yaml.YAMLError, TypeError, KeyError, ValueError) as error:
        raise InputError(f"cannot write {path}: the file there is no grid's YAML") from error
    if (path.parent / named).resolve() != image.resolve():
        raise InputError(f"cannot write {path}: it describes another image, {named}")
    return text
