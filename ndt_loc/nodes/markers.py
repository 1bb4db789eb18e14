"""RViz markers."""

import colorsys

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import MIN_POINTS
from ndt_loc.nodes.conversions import pose_message

Colour = tuple[float, float, float]
_DIAMETER_SIGMAS = 3.6  # a uniformly filled cell is 3.5 standard deviations wide


def _rgba(colour: Colour) -> ColorRGBA:
    return ColorRGBA(r=float(colour[0]), g=float(colour[1]), b=float(colour[2]), a=1.0)


def ellipsoids(
    ndt: NdtMap, header: Header, limit: int, colour: Colour | None = None
) -> MarkerArray:
    """One per cell, coloured by height unless told. RViz draws each by itself, so a map with more
    than `limit` cells is shown with larger ones."""
    while np.count_nonzero(ndt.cells.counts >= MIN_POINTS) > limit:
        ndt = ndt.coarsen(2 * ndt.cell_size)
    cells = ndt.cells.take(np.flatnonzero(ndt.cells.counts >= MIN_POINTS))
    values, axes = eigen_decompose(cells.scatters)
    axes[:, 0] *= np.sign(np.linalg.det(axes))[:, None]
    sizes = np.maximum(_DIAMETER_SIGMAS * np.sqrt(np.maximum(values, 0)), 0.05 * ndt.cell_size)
    markers, T = [Marker(header=header, action=Marker.DELETEALL)], np.eye(4)
    for i, mean in enumerate(cells.means):
        T[:3, :3], T[:3, 3] = axes[i].T, mean
        shade = colour or colorsys.hsv_to_rgb((0.6 - mean[2] / (25 * ndt.cell_size)) % 1, 0.6, 0.9)
        marker = Marker(header=header, ns="cells", id=i, pose=pose_message(T), color=_rgba(shade))
        marker.type = Marker.SPHERE
        marker.scale.x, marker.scale.y, marker.scale.z = sizes[i].tolist()
        markers.append(marker)
    return MarkerArray(markers=markers)


def point_list(
    kind: int, name: str, points: Array, header: Header, size: float, colour: Colour
) -> Marker:
    """Spheres at the points, or lines between pairs of them. With no points, it erases itself."""
    marker = Marker(header=header, ns=name, type=kind, color=_rgba(colour))
    marker.action = Marker.ADD if len(points) else Marker.DELETE
    marker.scale.x = size
    if kind != Marker.LINE_LIST:
        marker.scale.y = marker.scale.z = size
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]
    return marker
