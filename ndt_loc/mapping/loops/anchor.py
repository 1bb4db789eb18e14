"""Finding a robot in the saved map that it continues, as the tracker would from a cold start."""

import numpy as np

from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.estimate import State
from ndt_loc.mapping.graph.edges import WORLD
from ndt_loc.mapping.graph.keyframe_graph import RECENT, KeyframeGraph
from ndt_loc.mapping.graph.matcher import LEAST_SHARED
from ndt_loc.mapping.loops.far import Loop
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap


class Anchor:
    """Fragments need some metres of driving. A robot that waits for its pose has only a view."""

    def __init__(self, views: KeyframeGraph, ndt: NdtMap) -> None:
        self._views, self._prepared = views, PreparedMap(ndt).prepare(searchable=True)
        self._tracker: Tracker | None = None

    def find(self, node: int, observation: Observation) -> Loop | None:
        views = self._views
        pose = self.locate(observation, views.keyframes[node].wheeled)
        if pose is None:
            return None
        assert views.saved
        other, pieces = self._beside(node, pose), views.pieces()
        stretch = [n for n in range(node - RECENT, node + 1) if n in views.keyframes]
        stretch = [n for n in stretch if pieces[n] == pieces[node]]
        return Loop(node, other, between(views.saved.poses[other], pose), stretch)

    def locate(self, observation: Observation, wheeled: bool) -> Array | None:
        """T_map_sensor, once the tracker has a pose."""
        if self._tracker is None or self._tracker.parameters.planar != wheeled:
            model = "omnidirectional" if wheeled else "6dof"
            noise = self._views.sensor.range_noise
            parameters = TrackerParameters(robot_model_type=model, range_noise=noise)
            self._tracker = Tracker(self._prepared, parameters)
        estimate = self._tracker.observe(observation)
        self._tracker.look_for_rivals()
        if estimate.state is not State.TRACKING or estimate.T_map_base is None:
            return None
        return estimate.T_map_base @ observation.T_base_sensor

    def start_again(self) -> None:
        self._tracker = None

    def _beside(self, node: int, pose: Array) -> int:
        """The saved node that shows most of its view, by the poses that the cells were made at."""
        views, saved = self._views, self._views.saved
        assert saved
        placed = set(saved.nodes.tolist())
        shared = views.neighbours.of(views.keyframes[node], saved.poses, pose, LEAST_SHARED)
        if best := next((other for other in shared if other in placed), None):
            return best
        if views.rigid is not None:
            return WORLD
        distances = np.linalg.norm(saved.poses[saved.nodes, :3, 3] - pose[:3, 3], axis=1)
        return int(saved.nodes[distances.argmin()])
