"""Simulated buildings, as arrays of solids, and routes through them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.simulation.render import BOX, CYLINDER, RAMP

Point = tuple[float, float]
ROOM_SIZE = 5.0
_WALL_HEIGHT, _WALL_THICKNESS, _DOOR_WIDTH = 2.5, 0.12, 1.0


def box(x: float, y: float, z: float, length: float, width: float, height: float) -> Array:
    """Standing on z."""
    return np.array([[BOX, x, y, z + height / 2, length / 2, width / 2, height / 2, 0.0]])


def cylinder(x: float, y: float, z: float, radius: float, height: float) -> Array:
    return np.array([[CYLINDER, x, y, z + height / 2, radius, radius, height / 2, 0.0]])


def ramp(x: float, y: float, length: float, width: float, height: float) -> Array:
    """It rises along x, from the floor."""
    return np.array([[RAMP, x, y, height / 2, length / 2, width / 2, height / 2, 0.0]])


def placed(solids: Array, x: float, y: float, yaw: float = 0.0) -> Array:
    result, cos, sin = solids.copy(), math.cos(yaw), math.sin(yaw)
    result[:, 1:3] = solids[:, 1:3] @ np.array([[cos, sin], [-sin, cos]]) + (x, y)
    result[:, 7] += yaw
    return result


def wall(start: Point, end: Point, doors: Sequence[float] = ()) -> Array:
    """`doors` are the distances of their middles from the start."""
    edges = [0.0, *(door + side * _DOOR_WIDTH / 2 for door in doors for side in (-1, 1))]
    edges.append(math.dist(start, end))
    spans = zip(edges[::2], edges[1::2], strict=True)
    parts = [box((a + b) / 2, 0, 0, b - a, _WALL_THICKNESS, _WALL_HEIGHT) for a, b in spans]
    return placed(np.vstack(parts), *start, math.atan2(end[1] - start[1], end[0] - start[0]))


def floor(length: float, width: float) -> Array:
    return box(length / 2, width / 2, -0.1, length + 1, width + 1, 0.1)


def _table(rng: np.random.Generator) -> Array:
    length, width, height = rng.uniform((0.7, 0.5, 0.4), (1.1, 0.7, 0.78))
    corners = [
        (sx * (length / 2 - 0.05), sy * (width / 2 - 0.05)) for sx in (-1, 1) for sy in (-1, 1)
    ]
    legs = [box(x, y, 0, 0.07, 0.07, height) for x, y in corners]
    thing = box(rng.uniform(-0.2, 0.2), 0, height, *rng.uniform(0.15, 0.4, 3))
    return np.vstack([*legs, box(0, 0, height - 0.05, length, width, 0.05), thing])


def _sofa(rng: np.random.Generator) -> Array:
    length, seat, back = rng.uniform((0.7, 0.3, 0.7), (1.1, 0.48, 1.0))
    arms = [box(side * length / 2, 0, 0, 0.15, 0.7, seat + 0.2) for side in (-1, 1)]
    return np.vstack([box(0, 0, 0, length, 0.7, seat), box(0, -0.28, 0, length, 0.18, back), *arms])


def _shelf(rng: np.random.Generator) -> Array:
    length, height, gap = rng.uniform((0.6, 1.0, 0.3), (1.1, 2.0, 0.5))
    sides = [box(side * length / 2, -0.1, 0, 0.04, 0.4, height) for side in (-1, 1)]
    boards = [box(0, -0.1, float(z), length, 0.4, 0.04) for z in np.arange(0.1, height, gap)]
    books = box(rng.uniform(-0.15, 0.15), -0.1, 0.14, 0.3, 0.3, gap - 0.1)
    return np.vstack([*sides, *boards, books])


def _crates(rng: np.random.Generator) -> Array:
    lower, upper = rng.uniform((0.4, 0.4, 0.3), (0.9, 0.7, 1.1)), rng.uniform(0.2, 0.45, 3)
    top = placed(box(0, 0, lower[2], *upper), 0.1, 0, rng.uniform(0, math.pi))
    return np.vstack([box(0, 0, 0, *lower), top])


def _plant(rng: np.random.Generator) -> Array:
    pot, crown, height = rng.uniform((0.12, 0.2, 0.5), (0.28, 0.4, 1.1))
    stem = cylinder(0, 0, 0, 0.04, height)
    return np.vstack([cylinder(0, 0, 0, pot, 0.35), stem, cylinder(0, 0, height, crown, 0.4)])


_FURNITURE: tuple[Callable[[np.random.Generator], Array], ...] = (
    _table,
    _sofa,
    _shelf,
    _crates,
    _plant,
)


def furniture(seed: int) -> Array:
    """For a room from (0, 0) to (5, 5). The middle 3 m and the middle of each wall stay clear."""
    rng, pieces = np.random.default_rng(seed), []
    for side in range(4):
        for along in (-1.25, 1.25):
            piece = _FURNITURE[rng.integers(len(_FURNITURE))](rng)
            piece = placed(piece, along + rng.uniform(-0.15, 0.15), -2.0, rng.uniform(-0.35, 0.35))
            pieces.append(placed(piece, ROOM_SIZE / 2, ROOM_SIZE / 2, side * math.pi / 2))
    return np.vstack(pieces)


def building(seeds: Sequence[Sequence[int]]) -> Array:
    """A grid of furnished rooms with a door in every inner wall. Equal seeds give equal rooms."""
    rows, columns = len(seeds), len(seeds[0])
    parts = [floor(columns * ROOM_SIZE, rows * ROOM_SIZE)]
    for row, column in np.ndindex(rows + 1, columns + 1):
        x, y, door = column * ROOM_SIZE, row * ROOM_SIZE, [ROOM_SIZE / 2]
        if column < columns:
            parts.append(wall((x, y), (x + ROOM_SIZE, y), door if 0 < row < rows else []))
        if row < rows:
            parts.append(wall((x, y), (x, y + ROOM_SIZE), door if 0 < column < columns else []))
        if row < rows and column < columns:
            parts.append(placed(furniture(seeds[row][column]), x, y))
    return np.vstack(parts)


def flat() -> Array:
    """Two furnished rooms, side by side, that open onto a corridor."""
    outline = [((0, 0), (10, 0)), ((10, 0), (10, 6.6)), ((10, 6.6), (0, 6.6)), ((0, 6.6), (0, 0))]
    return np.vstack(
        [
            floor(10, 6.6),
            *(wall(start, end) for start, end in outline),
            wall((0, 5), (10, 5), doors=[2.5, 7.5]),
            wall((5, 0), (5, 5), doors=[2.5]),
            furniture(1),
            placed(furniture(2), 5, 0),
            box(4.2, 6.4, 0, 0.8, 0.3, 0.9),
            cylinder(9.5, 6.2, 0, 0.2, 0.7),
            box(0.4, 5.5, 0, 0.5, 0.6, 1.2),
        ]
    )


FLAT_MAPPING_ROUTE: list[Point] = [
    (2.0, 2.5), (2.6, 2.5), (3.3, 1.8), (1.8, 1.8), (1.8, 3.1), (3.2, 3.1), (4.0, 2.5), (6.2, 2.5),
    (6.9, 1.8), (8.2, 1.8), (8.2, 3.1), (7.4, 3.1), (6.8, 2.2), (7.5, 3.8), (7.5, 5.8), (8.2, 5.8),
    (2.5, 5.7), (2.5, 2.6), (3.1, 2.0),
]  # fmt: skip
FLAT_TEST_ROUTE: list[Point] = [
    (2.0, 2.2), (3.0, 2.8), (2.5, 3.9), (2.5, 5.8), (7.5, 5.7), (7.5, 3.4), (8.0, 2.3), (6.0, 2.5),
    (3.4, 2.5),
]  # fmt: skip
