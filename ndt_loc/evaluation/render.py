"""A simulated Kinect: ray casting of boxes and cylinders, then the sensor's faults."""

import math

import numpy as np

from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, rotate, rotation_of, sub, translation_of, transposed
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.frame import DepthImage

BOX, CYLINDER = 0.0, 1.0  # a solid is a row: kind, centre xyz, half sizes xyz, yaw
_NEAR, _FAR = 0.45, 6.0  # m
_DISPARITY_STEPS = 348.0  # at 1 m: 580 px of focal length × 7.5 cm of baseline × 8 subpixels
_DISPARITY_NOISE = 0.4  # steps
_DROPOUT = 0.01
_EDGE_SHARE = 0.06  # neighbouring depths further apart than this share leave a hole


@inline
def _slab(origin: float, direction: float, half: float) -> tuple[float, float]:
    a, b = (-half - origin) / (direction + 1e-30), (half - origin) / (direction + 1e-30)
    return min(a, b), max(a, b)


@inline
def _hit(kind: float, half: Vec3, origin: Vec3, ray: Vec3) -> float:
    """Where a ray in the solid's own frame enters it, in ray lengths; infinity for a miss."""
    enter, leave = _slab(origin[2], ray[2], half[2])
    if kind == BOX:
        for axis in range(2):
            near, far = _slab(origin[axis], ray[axis], half[axis])
            enter, leave = max(enter, near), min(leave, far)
    else:
        a, b = ray[0] ** 2 + ray[1] ** 2 + 1e-30, origin[0] * ray[0] + origin[1] * ray[1]
        square = b * b - a * (origin[0] ** 2 + origin[1] ** 2 - half[0] ** 2)
        if square < 0:
            return math.inf
        enter, leave = (
            max(enter, (-b - math.sqrt(square)) / a),
            min(leave, (math.sqrt(square) - b) / a),
        )
    return enter if 0 < enter <= leave else math.inf


@inline
def _turn(point: Vec3, cos: float, sin: float) -> Vec3:
    return cos * point[0] - sin * point[1], sin * point[0] + cos * point[1], point[2]


@kernel
def _window(solid: Array, T: Array, pinhole: tuple[float, ...]) -> tuple[float, ...]:
    """Left, right, top and bottom of the pixels that the solid can cover."""
    fx, fy, cx, cy = pinhole
    to_camera, cos, sin = transposed(rotation_of(T)), math.cos(solid[7]), math.sin(solid[7])
    centre = sub((solid[1], solid[2], solid[3]), translation_of(T))
    left, right, top, bottom, nearest, farthest = 1e4, -1e4, 1e4, -1e4, math.inf, -math.inf
    for corner in range(8):
        signs = 2 * (corner & 1) - 1, (corner & 2) - 1, (corner >> 2) * 2 - 1
        offset = signs[0] * solid[4], signs[1] * solid[5], signs[2] * solid[6]
        x, y, z = rotate(to_camera, add(centre, _turn(offset, cos, sin)))
        u, v = cx + fx * x / max(z, 1e-3), cy + fy * y / max(z, 1e-3)
        left, right, top, bottom = min(left, u), max(right, u), min(top, v), max(bottom, v)
        nearest, farthest = min(nearest, z), max(farthest, z)
    if farthest < 0 or nearest > _FAR:
        return 0.0, -1.0, 0.0, -1.0
    return (left, right, top, bottom) if nearest > 1e-3 else (0.0, 1e4, 0.0, 1e4)


@kernel
def cast_rays(
    solids: Array, T: Array, pinhole: tuple[float, ...], height: int, width: int
) -> Array:
    """The exact depth image of a camera at T."""
    fx, fy, cx, cy = pinhole
    R, depth = rotation_of(T), np.full((height, width), np.inf)
    for solid in solids:
        left, right, top, bottom = _window(solid, T, pinhole)
        cos, sin, half = math.cos(solid[7]), -math.sin(solid[7]), (solid[4], solid[5], solid[6])
        origin = _turn(sub(translation_of(T), (solid[1], solid[2], solid[3])), cos, sin)
        for v in range(max(int(top), 0), min(int(bottom) + 1, height)):
            for u in range(max(int(left), 0), min(int(right) + 1, width)):
                ray = _turn(rotate(R, ((u - cx) / fx, (v - cy) / fy, 1.0)), cos, sin)
                depth[v, u] = min(depth[v, u], _hit(solid[0], half, origin, ray))
    return depth


def render_depth(
    solids: Array, T_world_camera: Array, width: int, rng: np.random.Generator
) -> DepthImage:
    """Millimetres. Noise and steps are in disparity, so both grow with the square of range."""
    height, focal = width * 3 // 4, width * 525 / 640
    camera = Camera(focal, focal, (width - 1) / 2, (height - 1) / 2)
    pinhole = camera.fx, camera.fy, camera.cx, camera.cy
    exact = np.minimum(cast_rays(solids, T_world_camera, pinhole, height, width), 2 * _FAR)
    noise = _DISPARITY_NOISE * rng.standard_normal(exact.shape, np.float32)
    depth = _DISPARITY_STEPS / np.rint(_DISPARITY_STEPS / exact + noise)
    hole = (exact < _NEAR) | (exact > _FAR) | (rng.random(exact.shape, np.float32) < _DROPOUT)
    hole[:, 1:] |= np.abs(np.diff(exact)) > _EDGE_SHARE * exact[:, 1:]
    return DepthImage(np.where(hole, 0, np.rint(1000 * depth)).astype(np.uint16), 0.001, camera)
