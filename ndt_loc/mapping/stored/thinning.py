"""Dropping what later drives have outdated, so that a file follows its map's area, not its age."""

from dataclasses import replace

import numpy as np

from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.mapping.graph.edges import WORLD, Kind
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.packing import pack_samples
from ndt_loc.mapping.stored.graph import StoredGraph
from ndt_loc.ndt.distortion import undistort
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import MIN_POINTS

_ENOUGH_POINTS = 2 * MIN_POINTS  # of a cell
_NEARER = 0.5  # share of the range from which an older view is still the better one
_LEAST_NEEDED = 30  # cells that a keyframe must be needed for
_GONE = 0.03  # share of its samples


def thinned(stored: StoredGraph, ndt: NdtMap) -> StoredGraph:
    """`ndt` holds the cells that were made from it. The last drive stays whole, and so does every
    group that has no place."""
    if len(stored.robots) < 2:
        return stored
    views = KeyframeGraph(stored.robots[max(stored.robots)].sensor)
    views.open(stored)
    coverage, placed, outdated = _Coverage(ndt), views.placed().copy(), []
    for node, keyframe in reversed(views.keyframes.items()):
        if placed[node]:
            robot, is_last = views.robot_of(node), keyframe.drive == max(stored.robots)
            samples = robot.samples(keyframe)
            points = undistort(samples, robot.distortion(keyframe))
            cells = coverage.cells_of(transform_points(views.graph.poses[node], points))
            if not coverage.takes(cells, np.linalg.norm(points, axis=1), is_last):
                outdated.append(node)
            elif not is_last:
                views.keyframes[node] = _without_what_has_gone(keyframe, samples, cells)
    for node in reversed(outdated):
        _remove(views, node)
    return _without_idle_breaks(views)


class _Coverage:
    """What the keyframes that are kept show of each cell."""

    def __init__(self, ndt: NdtMap) -> None:
        self._table = VoxelTable(ndt.cell_size)
        rows = self._table.insert(ndt.cells.means)
        self._is_solid = np.bincount(rows, ndt.cells.counts) >= MIN_POINTS
        self._points, self._nearest = np.zeros(len(self._table)), np.full(len(self._table), np.inf)

    def cells_of(self, points: Array) -> Array:
        return self._table.find(points)

    def takes(self, cells: Array, ranges: Array, anyway: bool) -> bool:
        """Whether a view adds enough. If so, it counts from now on."""
        cells, first, counts = np.unique(cells, return_index=True, return_counts=True)
        is_there = cells >= 0
        cells, ranges, counts = cells[is_there], ranges[first[is_there]], counts[is_there]
        is_needed = (self._points[cells] < _ENOUGH_POINTS) | (
            ranges < _NEARER * self._nearest[cells]
        )
        shares = np.minimum(counts / MIN_POINTS, 1.0) * self._is_solid[cells]
        if not anyway and shares[is_needed].sum() < _LEAST_NEEDED:
            return False
        self._points[cells] += counts
        self._nearest[cells] = np.minimum(self._nearest[cells], ranges)
        return True


def _without_what_has_gone(keyframe: Keyframe, samples: Array, cells: Array) -> Keyframe:
    """The views that saw a thing gone may be dropped in their turn, and it must not come back."""
    if np.count_nonzero(cells < 0) <= _GONE * len(cells):
        return keyframe
    return replace(keyframe, samples=pack_samples(samples[cells >= 0]))


def _remove(views: KeyframeGraph, node: int) -> None:
    """Its nearest partner takes over the links that the others cannot do without."""
    graph, pieces = views.graph, views.pieces()
    partners = sorted(_linked(views, node) | views.ties.of(node))
    hosts = [other for other in partners if other != WORLD and pieces[other] == pieces[node]]
    if not hosts:
        return
    host = min(
        hosts, key=lambda n: np.linalg.norm(graph.poses[n, :3, 3] - graph.poses[node, :3, 3])
    )
    near = _linked(views, host) - {node}
    for key in sorted(graph.touching[node]):
        other = key[0] + key[1] - node
        is_pin = other == WORLD and key[2] is Kind.ODOMETRY
        if (
            not is_pin
            and pieces[other] == pieces[host]
            and near & (_linked(views, other) | {other})
        ):
            graph.remove_edge(key)
    near = views.ties.of(host) - {node}
    for other in views.ties.of(node) - {host}:
        if pieces[other] == pieces[host] and near & (views.ties.of(other) | {other}):
            views.ties.remove(node, other, is_bypassed=True)
    views.remove(node, host)


def _without_idle_breaks(views: KeyframeGraph) -> StoredGraph:
    """Blind keyframes of earlier drives go too, unless a piece hangs on them."""
    stored, nodes = views.stored(), np.fromiter(views.keyframes, np.int64)
    is_old = np.array([own.drive < max(views.robots) for own in views.keyframes.values()])
    is_kept = views.neighbours.have_surfaces(nodes) | ~is_old
    fewer = stored.of_keyframes(is_kept)
    is_whole = stored.home == WORLD or is_kept[stored.home - 1]
    return (
        fewer if is_whole and np.array_equal(fewer.placed(), stored.placed()[is_kept]) else stored
    )


def _linked(views: KeyframeGraph, node: int) -> set[int]:
    return {key[0] + key[1] - node for key in views.graph.touching[node]}
