"""RViz markers."""

import colorsys

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.transforms import translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.ellipsoids import ellipsoids_of
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import pose_message

Colour = tuple[float, float, float]
_STATE_COLOURS = {
    "tracking": (0.0, 0.65, 0.15),
    "mapping": (0.0, 0.65, 0.15),
    "degraded": (1.0, 0.55, 0.0),
    "initializing": (1.0, 0.55, 0.0),
    "lost": (0.95, 0.05, 0.05),
}


def _rgba(colour: Colour) -> ColorRGBA:
    return ColorRGBA(r=float(colour[0]), g=float(colour[1]), b=float(colour[2]), a=1.0)


def nothing() -> MarkerArray:
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL)])


def robot(pose: Array, header: Header, state: str, lines: list[str], wheeled: bool) -> MarkerArray:
    """Words above a pose, and below them a disc with an arrow if that pose may be trusted."""
    colour, size = _rgba(_STATE_COLOURS[state]), 0.4 if wheeled else 0.09
    text = Marker(
        header=header, ns="state", type=Marker.TEXT_VIEW_FACING, color=colour, text="\n".join(lines)
    )
    text.pose, text.scale.z = pose_message(translation(pose[:3, 3] + (0, 0, 4 * size))), size
    text.scale.x = 0.4 * size  # of a space
    shown = wheeled and state not in ("initializing", "lost")
    shapes = {Marker.CYLINDER: (0.4, 0.4, 0.1), Marker.ARROW: (0.55, 0.08, 0.08)}
    body = [Marker(header=header, ns="robot", id=kind, type=kind, color=colour) for kind in shapes]
    for marker in body:
        marker.pose = pose_message(pose @ translation([0.0, 0.0, 0.06]))
        marker.scale.x, marker.scale.y, marker.scale.z = shapes[marker.type]
        marker.action = Marker.ADD if shown else Marker.DELETE
    return MarkerArray(markers=[text, *body])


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
