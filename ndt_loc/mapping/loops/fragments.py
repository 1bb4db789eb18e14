"""Stretches of a drive as small NDT maps, which are what gets recognized."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

import numpy as np

from ndt_loc.features.iron import Features, default_layout, describe
from ndt_loc.features.shapes import shape_histograms
from ndt_loc.geometry.transforms import between, compose, inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.motion.movers import LEVEL_COSINE
from ndt_loc.ndt.cells import CellGrid, Cells, concatenate, merge_cells
from ndt_loc.ndt.distortion import undistort
from ndt_loc.ndt.free_space import FreeSpace, free_ends
from ndt_loc.ndt.map import NdtMap

_KEYFRAMES = 10  # of a stretch: some four metres, or half a turn on the spot
_LONGEST = 2.5  # depths between a stretch's first keyframe and any other
_STRIDE = 3  # of a keyframe's samples and patches
_KEYPOINTS = 600  # of a fragment
_HEIGHT_WEIGHT = 0.3  # distance between descriptors, for each cell size of height
_KEPT_WHOLE = 48  # fragments whose cells are cached


def cells_of(
    views: KeyframeGraph, nodes: Iterable[int], frame: Array, cell_size: float, stride: int = 1
) -> Cells:
    """Of every `stride`-th sample of some keyframes, in a frame at this pose in the map."""
    grid = CellGrid(cell_size)
    for node in nodes:
        keyframe, robot = views.keyframes[node], views.robot_of(node)
        T = between(frame, views.graph.poses[node])
        points = undistort(robot.samples(keyframe, stride), robot.distortion(keyframe))
        grid.add_weighted(transform_points(T, points), np.ones(len(points)), T[:3, 3].copy(), 0.0)
    return grid.cells()


class Appearance:
    """What is kept of a fragment for finding it again. A level one has z up, from its floor."""

    def __init__(self, ndt: NdtMap, is_level: bool) -> None:
        self.is_level, size = is_level, ndt.cell_size
        centre = ndt.cells.means.mean(axis=0) if len(ndt) else np.zeros(3)
        self.histograms = shape_histograms(
            ndt.cells._replace(means=ndt.cells.means - centre), 2 * size
        )
        features = describe(ndt.surfaces, default_layout(size))
        if is_level:  # only upright surfaces tell a heading
            features = features.take(np.flatnonzero(np.abs(features.normals[:, 2]) < LEVEL_COSINE))
        self._keypoints, self._cell_size = features.most_salient(_KEYPOINTS), size

    def keypoints(self, with_heights: bool) -> Features:
        """Between level fragments, a match is at one height."""
        own = self._keypoints
        if not with_heights:
            return own
        heights = own.positions[:, 2:] * (_HEIGHT_WEIGHT / self._cell_size)
        return own._replace(descriptors=np.hstack([own.descriptors, heights], dtype=np.float32))


class Stretch:
    """Its frame is that of one node's base."""

    def __init__(self, nodes: list[int]) -> None:
        self.nodes = nodes
        self.appearance: tuple[int, Appearance] | None = None  # and the node of its frame

    @property
    def anchor(self) -> int:
        return self.nodes[len(self.nodes) // 2]

    def halves(self) -> list["Stretch"]:
        middle = len(self.nodes) // 2
        return [Stretch(self.nodes[:middle]), Stretch(self.nodes[middle:])] if middle > 1 else []


class Fragments:
    """No stretch spans a break, so each is rigid."""

    def __init__(self, views: KeyframeGraph, cell_size: float) -> None:
        self._views, self.cell_size = views, cell_size
        self.stretches: list[Stretch] = []
        self._stretch_of: dict[int, Stretch] = {}
        self._maps: OrderedDict[tuple[int, ...], NdtMap] = OrderedDict()

    def add(self, node: int) -> bool:
        """Returns whether a stretch is complete with it."""
        if not self._views.neighbours.have_surfaces(np.array([node]))[0]:
            return False
        last = self.stretches[-1] if self.stretches else None
        if last and len(last.nodes) < _KEYFRAMES and self._is_near(last.nodes[0], node, _LONGEST):
            last.nodes.append(node)
        else:
            self.stretches.append(last := Stretch([node]))
        self._stretch_of[node] = last
        return len(last.nodes) == _KEYFRAMES

    def remove(self, node: int) -> None:
        if stretch := self._stretch_of.pop(node, None):
            stretch.nodes.remove(node)
            if not stretch.nodes:
                self.stretches.remove(stretch)

    def beside(self, stretch: Stretch, steps: Iterable[int]) -> list[Stretch]:
        """Those so many places from a stretch, if they are rigid with it."""
        anchor, place = stretch.anchor, self.stretches.index(stretch)
        others = [self.stretches[place + k] for k in steps if 0 <= place + k < len(self.stretches)]
        return [one for one in others if self._is_near(anchor, one.anchor, 3 * _LONGEST)]

    def frame(self, stretch: Stretch) -> Array:
        """T_map_fragment."""
        node = stretch.anchor
        mount = self._views.robot_of(node).mount(self._views.keyframes[node])
        return compose(self._views.graph.poses[node], inverse(mount))

    def centre(self, stretch: Stretch) -> Array:
        """Roughly the middle of what it shows, in the map."""
        poses, own = self._views.graph.poses, self._views.keyframes
        nodes = stretch.nodes[::3]
        return np.mean(
            [poses[n] @ (*own[n].patches.points.mean(axis=0), 1.0) for n in nodes], axis=0
        )[:3]

    def appearance(self, stretch: Stretch) -> Appearance:
        if stretch.appearance is None or stretch.appearance[0] != stretch.anchor:
            is_level = self._views.keyframes[stretch.anchor].wheeled
            stretch.appearance = stretch.anchor, Appearance(self.map(stretch), is_level)
        return stretch.appearance[1]

    def map(self, stretch: Stretch) -> NdtMap:
        key = tuple(stretch.nodes)
        self._maps[key] = self._maps.pop(key) if key in self._maps else self._fused(stretch)
        if len(self._maps) > _KEPT_WHOLE:
            self._maps.popitem(last=False)
        return self._maps[key]

    def joint_map(self, stretches: Sequence[Stretch], frame: Array) -> NdtMap:
        cells, free = [], FreeSpace(self.cell_size)
        for stretch in stretches:
            ndt, T = self.map(stretch), between(frame, self.frame(stretch))
            assert ndt.free_space
            cells.append(ndt.cells.transformed(T))
            free.add_points(transform_points(T, ndt.free_space.centres()))
        merged = merge_cells(concatenate(cells), self.cell_size)
        return NdtMap(merged, self.cell_size, free_space=free.without(merged.means))

    def _fused(self, stretch: Stretch) -> NdtMap:
        views, free, frame = self._views, FreeSpace(self.cell_size), self.frame(stretch)
        for node in stretch.nodes:
            T, reach = (
                between(frame, views.graph.poses[node]),
                views.robot_of(node).sensor.max_range,
            )
            ends = free_ends(views.keyframes[node].patches, reach)[::_STRIDE].copy()
            free.add_rays(T[:3, 3], transform_points(T, ends))
        cells = cells_of(views, stretch.nodes, frame, self.cell_size, _STRIDE)
        return NdtMap(cells, self.cell_size, free_space=free.without(cells.means))

    def _is_near(self, first: int, second: int, depths: float) -> bool:
        views = self._views
        pieces, poses = views.pieces(), views.graph.poses
        apart = np.linalg.norm(poses[first, :3, 3] - poses[second, :3, 3])
        return bool(
            pieces[first] == pieces[second]
            and views.keyframes[first].drive == views.keyframes[second].drive
            and apart < depths * 0.5 * views.sensor.max_range
        )
