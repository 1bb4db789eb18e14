"""RViz markers."""

import colorsys

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.types import Array
from ndt_loc.ndt.ellipsoids import ellipsoids_of
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.conversions import pose_message

Colour = tuple[float, float, float]


def _rgba(colour: Colour) -> ColorRGBA:
    return ColorRGBA(r=float(colour[0]), g=float(colour[1]), b=float(colour[2]), a=1.0)


def ellipsoids(
    ndt: NdtMap, header: Header, limit: int, colour: Colour | None = None
) -> MarkerArray:
    """Coloured by height unless told. RViz draws each by itself, hence the limit."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for i, (T, diameters) in enumerate(zip(*ellipsoids_of(ndt, limit), strict=True)):
        shade = colour or colorsys.hsv_to_rgb((0.6 - T[2, 3] / (25 * ndt.cell_size)) % 1, 0.6, 0.9)
        marker = Marker(header=header, ns="cells", id=i, pose=pose_message(T), color=_rgba(shade))
        marker.type = Marker.SPHERE
        marker.scale.x, marker.scale.y, marker.scale.z = diameters.tolist()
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


def ranked_poses(poses: list[Array], header: Header, accepted: bool) -> MarkerArray:
    """Arrows: the first green if it was accepted, else red; the runners-up grey."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for i, T in enumerate(poses):
        shade = (0.6, 0.6, 0.6) if i else (0.1, 0.9, 0.1) if accepted else (1.0, 0.1, 0.1)
        marker = Marker(header=header, ns="fixes", id=i, pose=pose_message(T), color=_rgba(shade))
        marker.type, marker.scale.x, marker.scale.y, marker.scale.z = Marker.ARROW, 0.6, 0.08, 0.08
        markers.append(marker)
    return MarkerArray(markers=markers)
