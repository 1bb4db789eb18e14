"""Finding where a new submap overlaps older ones."""

from collections.abc import Iterator, Mapping

import numpy as np

from ndt_loc.geometry.transforms import inverse, transform_points, translation
from ndt_loc.geometry.types import Array
from ndt_loc.localization.places import PlaceDatabase
from ndt_loc.mapping.pose_graph import Edge, PoseGraph
from ndt_loc.mapping.submap import Submap
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import MAPPING_CELLS, Belief, align, reach_of
from ndt_loc.registration.methods import register
from ndt_loc.registration.verification import doubt

_NEAREST, _MOST_ALIKE = 4, 2  # candidates by position, and by appearance
_LEAST_FITNESS, _LEAST_OVERLAP = 0.6, 0.2
_ALIGNABLE_CELLS = 4.0  # of drift, beyond which a failed alignment is followed by a search
_LOOP_VARIANCE = 0.1**2  # that submaps bend by, in squared cell sizes and per 10 cells of lever
_LARGE_MAP = 20_000  # cells; a saved map is cut down to the part that matters


class LoopFinder:
    def __init__(self, cell_size: float) -> None:
        self._cell_size = cell_size
        self._places = PlaceDatabase(place_cell_size=cell_size, verified_candidates=0)
        self._nodes: list[int] = []

    def remember(self, node: int, submap: Submap) -> None:
        self._places.add(_centred(submap))
        self._nodes.append(node)

    def find(self, node: int, submaps: Mapping[int, Submap], graph: PoseGraph) -> Iterator[Edge]:
        """Verified by registration. The caller may move the graph between one and the next."""
        new = submaps[node]
        for other in self._candidates(node, submaps, graph):
            guess = inverse(graph.poses[other]) @ graph.poses[node]
            reach = reach_of(Belief(guess, graph.spreads_from(other, [node])[0]), new.coarse)
            centre, old = transform_points(guess, new.ball[0][None])[0], submaps[other]
            gap = np.linalg.norm(centre - old.ball[0]) - max(new.ball[1], old.ball[1])
            if gap > 2 * reach:
                continue
            target = old.coarse
            if len(target) > _LARGE_MAP:
                target = target.crop(centre, new.ball[1] + reach)
            if evidence := self._verified(new, target, guess, reach):
                floor = _LOOP_VARIANCE * np.diag([self._cell_size**2] * 3 + [0.1**2] * 3)
                yield Edge(other, node, evidence.T, evidence.uncertainty.covariance + floor)

    def _candidates(self, node: int, submaps: Mapping[int, Submap], graph: PoseGraph) -> list[int]:
        def centre(number: int) -> Array:
            return transform_points(graph.poses[number], submaps[number].ball[0][None])[0]

        here = centre(node)
        nearest = sorted(self._nodes, key=lambda other: float(np.linalg.norm(centre(other) - here)))
        alike = self._places.query(_centred(submaps[node]))[:_MOST_ALIKE]
        saved = [] if submaps[0].witnesses or node == 0 else [0]
        chosen = [*saved, *nearest[:_NEAREST], *(self._nodes[match.index] for match in alike)]
        return list(dict.fromkeys(chosen))

    def _verified(self, new: Submap, target: NdtMap, guess: Array, reach: float) -> Evidence | None:
        if len(target.surfaces.means) == 0:
            return None
        evidence = align(new.coarse, target, guess, coarse_levels=1, cells=MAPPING_CELLS)
        if not _convincing(evidence) and reach > _ALIGNABLE_CELLS * self._cell_size:
            result = register(new.coarse, target)
            if result.success:
                evidence = align(new.coarse, target, result.T_target_source, cells=MAPPING_CELLS)
        return evidence if _convincing(evidence) else None


def _convincing(evidence: Evidence) -> bool:
    fits = evidence.fitness >= _LEAST_FITNESS and evidence.overlap >= _LEAST_OVERLAP
    return fits and not doubt(evidence)


def _centred(submap: Submap) -> NdtMap:
    """Histograms count by range, and two visits start their submaps at different spots."""
    return NdtMap(submap.coarse.cells.transformed(translation(-submap.ball[0])), submap.cell_size)
