"""Directions from a sensor, cut into the square tiles of a cube map.

Face 0 looks along +z, so it holds all that a depth camera sees in its optical frame.
"""

from ndt_loc.geometry.types import Vec3
from ndt_loc.jit import inline

SIDE = 48  # tiles along a face: 2.4° each in its middle
PER_FACE = SIDE * SIDE
TILE_ANGLE = 2.0 / SIDE


@inline
def on_face(point: Vec3) -> tuple[int, float, float, float]:
    """The face, the point's coordinates on it (-1 to 1), and its inverse depth along the face's
    axis. Over a plane in space, that inverse depth is linear in the two coordinates."""
    x, y, z = point
    if abs(z) >= abs(x) and abs(z) >= abs(y):
        face, u, v, along = 0, x, y, z
    elif abs(x) >= abs(y):
        face, u, v, along = 2, y, z, x
    else:
        face, u, v, along = 4, z, x, y
    inverse_depth = 1.0 / max(abs(along), 1e-9)
    return face + (along < 0), u * inverse_depth, v * inverse_depth, inverse_depth


@inline
def off_face(face: int, vector: Vec3) -> Vec3:
    """A vector in a face's axes (across, across, outwards), in the sensor's."""
    u, v, along = vector[0], vector[1], -vector[2] if face & 1 else vector[2]
    if face < 2:
        return u, v, along
    return (along, u, v) if face < 4 else (v, along, u)


@inline
def tile_index(coordinate: float) -> int:
    return min(max(int((coordinate + 1.0) * (SIDE / 2)), 0), SIDE - 1)


@inline
def tile_centre(index: int) -> float:
    return (index + 0.5) * TILE_ANGLE - 1.0
