"""A building as a triangle mesh, for a simulated robot to see and to bump into."""

import math

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.transforms import inverse, planar_pose, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import cross, dot, scale, vec_at
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel, subroutine
from ndt_loc.ndt.from_mesh import cloud_of_mesh
from ndt_loc.simulation.render import CYLINDER, RAMP

_NEAREST = 0.05  # m; what is nearer to the camera is not drawn
_BODY = 0.06, 0.7  # the heights above the floor between which the robot is solid
_PIXEL = 0.02  # m, of the plan of obstacles
_ELBOW_ROOM = 0.7  # m around the place where the robot starts
_SIDES = 16  # of a cylinder


@subroutine
def _pixel_box(corners: Array, triangle: Array, pinhole: tuple[float, ...]) -> tuple[float, ...]:
    """Left, right, top and bottom of the part of a triangle that is in front of the camera."""
    fx, fy, cx, cy = pinhole
    left, right, top, bottom = 1e6, -1e6, 1e6, -1e6
    for side in range(6):
        (x, y, z), other = (
            vec_at(corners, triangle[side % 3]),
            vec_at(corners, triangle[side % 3 - 1]),
        )
        if side >= 3:  # where the edge to the other corner comes too near
            if (z < _NEAREST) == (other[2] < _NEAREST):
                continue
            share = (_NEAREST - z) / (other[2] - z)
            x, y, z = x + share * (other[0] - x), y + share * (other[1] - y), _NEAREST
        if z >= _NEAREST:
            u, v = cx + fx * x / z, cy + fy * y / z
            left, right, top, bottom = min(left, u), max(right, u), min(top, v), max(bottom, v)
    return left, right, top, bottom


@kernel
def rasterize(corners: Array, triangles: Array, pinhole: tuple[float, ...], depth: Array) -> None:
    """Lowers each pixel's depth to that of the nearest triangle. A ray meets one if it is a sum
    of its corners with no negative weight, and the weights then add up to the inverse depth."""
    fx, fy, cx, cy = pinhole
    height, width = depth.shape
    for triangle in triangles:
        a, b, c = (
            vec_at(corners, triangle[0]),
            vec_at(corners, triangle[1]),
            vec_at(corners, triangle[2]),
        )
        if max(a[2], b[2], c[2]) < _NEAREST or abs(dot(a, cross(b, c))) < 1e-12:
            continue
        left, right, top, bottom = _pixel_box(corners, triangle, pinhole)
        volume = 1.0 / dot(a, cross(b, c))
        of_a, of_b, of_c = (
            scale(cross(b, c), volume),
            scale(cross(c, a), volume),
            scale(cross(a, b), volume),
        )
        for v in range(max(math.ceil(top), 0), min(math.floor(bottom) + 1, height)):
            for u in range(max(math.ceil(left), 0), min(math.floor(right) + 1, width)):
                ray = (u - cx) / fx, (v - cy) / fy, 1.0
                weights = dot(ray, of_a), dot(ray, of_b), dot(ray, of_c)
                if min(weights) > -1e-9 and sum(weights) * depth[v, u] > 1.0:
                    depth[v, u] = 1.0 / sum(weights)


class MeshWorld:
    """In metres, with z up. The robot drives on its lowest large level."""

    def __init__(self, vertices: Array, triangles: Array) -> None:
        if len(triangles) == 0:
            raise InputError("a world needs triangles, and this has only points")
        self._vertices, self._triangles = (
            np.array(vertices, np.float64),
            np.array(triangles, np.int64),
        )
        points = cloud_of_mesh(vertices, triangles)
        levels, counts = np.unique(np.round(points[:, 2] / _PIXEL), return_counts=True)
        large = levels[counts > 0.3 * counts.max()]
        floor = _PIXEL * large[large < large[0] + 0.3 / _PIXEL].max()  # the top of a slab
        heights, plan = points[:, 2] - floor, VoxelTable(_PIXEL)
        plan.insert(points[(heights > _BODY[0]) & (heights < _BODY[1])] * (1.0, 1.0, 0.0))
        if len(plan) == 0:
            raise InputError("the world has no walls or furniture: is it in metres, with z up?")
        self._obstacles = cKDTree(plan.centres()[:, :2])
        ground = points[np.abs(heights) < _PIXEL]
        self.home = self._middle(ground[:: len(ground) // 5000 + 1])

    def clearance(self, places: Array) -> Array:
        """The distance from each x and y to the nearest thing that the robot would hit."""
        return self._obstacles.query(places)[0]

    def depths(self, T_world_camera: Array, camera: Camera, shape: tuple[int, int]) -> Array:
        corners, depth = (
            transform_points(inverse(T_world_camera), self._vertices),
            np.full(shape, 1e6),
        )
        rasterize(corners, self._triangles, (camera.fx, camera.fy, camera.cx, camera.cy), depth)
        return depth

    def _middle(self, ground: Array) -> Array:
        """A pose on open floor, near the middle of the building."""
        room = self.clearance(ground[:, :2])
        open_floor = ground[room >= min(_ELBOW_ROOM, room.max())]
        apart = np.linalg.norm(open_floor[:, :2] - self._obstacles.data.mean(axis=0), axis=1)
        x, y, _ = open_floor[apart.argmin()]
        return planar_pose(x, y, 0.0, float(np.median(ground[:, 2])))


def mesh_of_solids(solids: Array) -> tuple[Array, Array]:
    vertices, triangles = list[Array](), list[Array]()
    for kind, x, y, z, *half, yaw in solids.tolist():
        angles = np.arange(_SIDES) * math.tau / _SIDES
        outline = np.column_stack([np.cos(angles), np.sin(angles)])
        if kind != CYLINDER:
            outline = np.array([(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)])
        top = outline[outline[:, 0] > 0] if kind == RAMP else outline
        corners = np.vstack([np.insert(outline, 2, -1.0, 1), np.insert(top, 2, 1.0, 1)])
        triangles.append(ConvexHull(corners).simplices + sum(map(len, vertices)))
        vertices.append(transform_points(planar_pose(x, y, yaw, z), corners * half))
    return np.concatenate(vertices), np.concatenate(triangles)
