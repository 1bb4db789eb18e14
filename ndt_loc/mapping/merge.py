"""Making one map of several that were driven apart."""

from dataclasses import replace

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import between, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.assembly.assembler import Assembler, layout_of
from ndt_loc.mapping.graph.edges import WORLD
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.matcher import LEAST_SHARED, Matcher
from ndt_loc.mapping.loops.far import add_place
from ndt_loc.mapping.loops.overlap import SharedPlace, shared_places
from ndt_loc.mapping.stored.file import graph_of, with_graph
from ndt_loc.mapping.stored.thinning import thinned
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters

_LEFT_OVER = 0.03, 0.01  # shares of the depth between the maps' views, in each round of matching
_LINKS = 3  # of a keyframe, with the other map's


def merge_maps(first: NdtMap, *others: NdtMap) -> NdtMap:
    """One map of them all, in the first one's frame. Each must share a place with the first, or
    with another that does. If one cannot be placed, an InputError says why."""
    if not others or not all(isinstance(ndt, NdtMap) for ndt in (first, *others)):
        raise InputError("merge_maps takes two NdtMaps or more")
    return merged(first, {f"map {number}": ndt for number, ndt in enumerate(others, start=2)})[0]


def merged(first: NdtMap, others: dict[str, NdtMap]) -> tuple[NdtMap, dict[str, Array]]:
    """Also returns the pose of each other map's frame, by its name."""
    waiting, poses = dict(others), dict[str, Array]()
    while waiting:
        reasons = []
        for name, ndt in waiting.items():
            try:
                places = shared_places(first, ndt)
            except InputError as reason:
                reasons.append(f"{name} cannot be merged: {reason}")
            else:
                first, poses[name] = _joined(first, waiting.pop(name), places), places[0].T
                break
        else:
            raise InputError("; ".join(reasons))
    return first, poses


def _joined(first: NdtMap, second: NdtMap, places: list[SharedPlace]) -> NdtMap:
    own = graph_of(first)
    other = graph_of(second).transformed(places[0].T).after_drive(max(own.robots, default=0))
    robots = [*own.robots.values(), *other.robots.values()]
    sensor = robots[0].sensor if robots else ViewParameters(cell_size=first.cell_size).sensor
    views = KeyframeGraph(sensor)
    views.open(own)
    assert views.saved
    old, new = views.saved.nodes, views.insert(other)[1:][other.placed()]
    # Cells without keyframes are fixed to the map's frame, where the first place has put them.
    ends = old if own.rigid is None else old[:0], new if other.rigid is None else new[:0]
    if len(ends[0]) or len(ends[1]):
        _bend(views, places, *ends)
    _stitch(views, old, new)
    graph = views.stored()
    calibration = _of_both(first.survey.calibration, second.survey.calibration)
    ndt = Assembler(first.cell_size, sensor).map(layout_of(graph, calibration), afresh=True)
    return with_graph(ndt, thinned(graph, ndt)) if graph.keyframes else ndt


def _bend(views: KeyframeGraph, places: list[SharedPlace], old: Array, new: Array) -> None:
    """Each map has drifted in its own way, so each shared place is a loop."""
    poses, keys = views.graph.poses, set()
    for place in places if len(new) else places[:1]:
        other, node = (_nearest(poses, nodes, place.centre) for nodes in (old, new))
        pose = place.T @ inverse(places[0].T) @ poses[node]
        if node == WORLD:
            other, node, pose = WORLD, other, poses[other]
        keys.add(add_place(views, node, other, between(poses[other], pose)))
    views.graph.optimize(trusted=keys)


def _stitch(views: KeyframeGraph, old: Array, new: Array) -> None:
    matcher, olds = Matcher(views), set(old.tolist())
    for share in _LEFT_OVER if views.keyframes else ():
        for node in new.tolist():
            others = [other for other in views.overlapping(node, LEAST_SHARED) if other in olds]
            drifts = dict.fromkeys(
                views.with_rigid(node, others), share * views.keyframes[node].depth
            )
            matcher.tie(node, matcher.link_best(node, drifts, _LINKS))
        views.graph.optimize()
    views.keep_frame()


def _nearest(poses: Array, nodes: Array, point: Array) -> int:
    if len(nodes) == 0:
        return WORLD
    return int(nodes[np.linalg.norm(poses[nodes, :3, 3] - point, axis=1).argmin()])


def _of_both(first: Calibration | None, second: Calibration | None) -> Calibration | None:
    """Each robot finds its own by its mount."""
    if first is None or second is None:
        return first or second
    new = [own for own in (second, *second.others) if not first.of_camera_at(own.stated_mount)]
    return replace(first, others=(*first.others, *(replace(own, others=()) for own in new)))
