"""A simulated depth camera: ray casting of boxes, cylinders and ramps, then the sensor's faults."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, rotate, rotation_of, sub, translation_of, transposed
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.frame import DepthImage

BOX, CYLINDER, RAMP = 0.0, 1.0, 2.0  # a solid is a row: kind, centre xyz, half sizes xyz, yaw
_NEAR, _FAR = 0.45, 6.0  # m
_DROPOUT = 0.01
_EDGE_SHARE = 0.06  # neighbouring depths further apart than this share leave a hole


class Optics(NamedTuple):
    """Depth is measured as disparity, in steps. The defaults are a Kinect's."""

    focal: float = 525 / 640  # in image widths
    steps: float = 348.0  # at 1 m: 580 px of focal length × 7.5 cm of baseline × 8 subpixels
    noise: float = 0.4  # in steps
    noise_size: int = 1  # pixels that share their noise
    distortion: tuple[tuple[float, ...], ...] = ()  # waves in 1/m: size, across, down and phase


KINECT = Optics()
STEREO = Optics(focal=0.6, steps=620.0, noise=3.5, noise_size=8)


@inline
def _slab(origin: float, direction: float, half: float) -> tuple[float, float]:
    a, b = (-half - origin) / (direction + 1e-30), (half - origin) / (direction + 1e-30)
    return min(a, b), max(a, b)


@inline
def _hit(kind: float, half: Vec3, origin: Vec3, ray: Vec3) -> float:
    """Where a ray in the solid's own frame enters it, in ray lengths; infinity for a miss."""
    enter, leave = _slab(origin[2], ray[2], half[2])
    if kind != CYLINDER:
        for axis in range(2):
            near, far = _slab(origin[axis], ray[axis], half[axis])
            enter, leave = max(enter, near), min(leave, far)
        if kind == RAMP:  # the half of a box below its diagonal, rising along x
            above = origin[2] / half[2] - origin[0] / half[0] + 1.0
            near, far = _slab(above, ray[2] / half[2] - ray[0] / half[0], 1.0)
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


@subroutine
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


def _noise(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Array:
    if size == 1:
        return rng.standard_normal(shape, np.float32)
    coarse = rng.standard_normal((shape[0] // size + 1, shape[1] // size + 1), np.float32)
    return np.asarray(
        Image.fromarray(coarse).resize((shape[1], shape[0]), Image.Resampling.BILINEAR)
    )


def render_depth(
    solids: Array,
    T_world_camera: Array,
    width: int,
    rng: np.random.Generator,
    optics: Optics = KINECT,
) -> DepthImage:
    camera, (height, _) = camera_of_width(width, optics)
    pinhole = camera.fx, camera.fy, camera.cx, camera.cy
    # A solid that is far to one side has corners behind the camera, and would cost every pixel.
    apart = np.linalg.norm(solids[:, 1:4] - T_world_camera[:3, 3], axis=1)
    solids = solids[apart - np.linalg.norm(solids[:, 4:7], axis=1) < 1.6 * _FAR]
    return sensed(cast_rays(solids, T_world_camera, pinhole, height, width), camera, rng, optics)


def camera_of_width(width: int, optics: Optics) -> tuple[Camera, tuple[int, int]]:
    """With the shape of its images."""
    height, focal = width * 3 // 4, width * optics.focal
    return Camera(focal, focal, (width - 1) / 2, (height - 1) / 2), (height, width)


def sensed(exact: Array, camera: Camera, rng: np.random.Generator, optics: Optics) -> DepthImage:
    """Millimetres. Noise and steps are in disparity, so both grow with the square of range."""
    exact, (height, width) = np.minimum(exact, 2 * _FAR), exact.shape
    disparity = optics.steps / exact + optics.noise * _noise(exact.shape, optics.noise_size, rng)
    for size, across, down, phase in optics.distortion:
        angles = across * np.arange(width) / width + down * np.arange(height)[:, None] / width
        disparity += optics.steps * size * np.sin(angles + phase, dtype=np.float32)
    depth = optics.steps / np.rint(disparity)
    hole = (exact < _NEAR) | (exact > _FAR) | (rng.random(exact.shape, np.float32) < _DROPOUT)
    hole[:, 1:] |= np.abs(np.diff(exact)) > _EDGE_SHARE * exact[:, 1:]
    return DepthImage(np.where(hole, 0, np.rint(1000 * depth)).astype(np.uint16), 0.001, camera)
