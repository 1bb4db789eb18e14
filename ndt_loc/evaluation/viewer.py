"""A map's ellipsoids in an Open3D window."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.ellipsoids import ellipsoids_of
from ndt_loc.ndt.map import NdtMap

_MOST_ELLIPSOIDS = 60_000


def show(ndt: NdtMap, poses: Array | None) -> None:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise InputError(
            f"the viewer needs Open3D ({error}): pip install open3d, or use -o"
        ) from error
    middle = ndt.cells.means.mean(axis=0)  # graphics cards work in float32
    shapes = [_mesh(open3d, ndt).translate(-middle)]
    if poses is not None and len(poses) > 1:
        steps = np.column_stack([np.arange(len(poses) - 1), np.arange(1, len(poses))])
        vectors = open3d.utility
        path = open3d.geometry.LineSet(
            vectors.Vector3dVector(poses[:, :3, 3] - middle), vectors.Vector2iVector(steps)
        )
        shapes.append(path.paint_uniform_color((1.0, 0.0, 0.0)))
    open3d.visualization.draw_geometries(shapes, "ndt_loc")


def _mesh(open3d: Any, ndt: NdtMap) -> Any:
    poses, diameters = ellipsoids_of(ndt, _MOST_ELLIPSOIDS)
    ball = open3d.geometry.TriangleMesh.create_sphere(0.5, 4)
    corners, faces = np.asarray(ball.vertices), np.asarray(ball.triangles)
    vertices = (corners * diameters[:, None]) @ poses[:, :3, :3].transpose(0, 2, 1) + poses[
        :, None, :3, 3
    ]
    triangles = faces + len(corners) * np.arange(len(poses))[:, None, None]
    heights, vectors = vertices[..., 2].ravel(), open3d.utility
    mesh = open3d.geometry.TriangleMesh(
        vectors.Vector3dVector(vertices.reshape(-1, 3)),
        vectors.Vector3iVector(triangles.reshape(-1, 3)),
    )
    shades = colormaps["viridis"]((heights - heights.min()) / np.ptp(heights))
    mesh.vertex_colors = vectors.Vector3dVector(shades[:, :3].copy())
    return mesh.compute_vertex_normals()
