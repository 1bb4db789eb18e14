"""A floor plan as the PGM image and YAML file of Nav2's map server."""

from pathlib import Path

import numpy as np
import yaml

from ndt_loc.io.atomic import write_atomically
from ndt_loc.mapping.floor_plan import FREE, OCCUPIED, FloorPlan

_FREE_SHADE, _UNKNOWN_SHADE, _OCCUPIED_SHADE = 254, 205, 0


def write_floor_plan(plan: FloorPlan, path: Path) -> None:
    """Writes both files, whichever of them `path` names."""
    image, rows = path.with_suffix(".pgm"), plan.pixels[::-1]  # an image starts at the top
    shades = np.select(
        [rows == FREE, rows == OCCUPIED], [_FREE_SHADE, _OCCUPIED_SHADE], _UNKNOWN_SHADE
    )
    header = f"P5\n{rows.shape[1]} {rows.shape[0]}\n255\n"
    write_atomically(image, header.encode() + shades.astype(np.uint8).tobytes())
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
    write_atomically(path.with_suffix(".yaml"), text.encode())
