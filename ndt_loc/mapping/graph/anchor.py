"""Finding a drive's place in the saved map that it continues, and giving up a wrong one."""

import numpy as np

from ndt_loc.alignment.projective import pair_up
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, compose, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift, Ties
from ndt_loc.mapping.graph.edges import WORLD
from ndt_loc.mapping.graph.loops import Pair, drift_covariance
from ndt_loc.mapping.graph.matcher import Matcher
from ndt_loc.mapping.graph.pose_graph import Graph
from ndt_loc.mapping.graph.saved_map import SavedMap
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.motion.movers import LEVEL_COSINE
from ndt_loc.ndt.patches import without
from ndt_loc.trust.gate import JOINING, STAYING_JOINED

_STRETCH = 24  # keyframes that must bear a proposed pose out
_TRACKER_DRIFT = Drift(0.1**2, 0.04**2)  # m² and rad², of the tracker's pose
_SLACK = 0.01  # share of the depth
_MOVED_THING = 150  # patches that may be seen through besides, as furniture moves


class Anchor:
    """The drive is mapped by itself from its first frame, and moves into the saved map whole."""

    def __init__(self, saved: SavedMap, graph: Graph, matcher: Matcher, ties: Ties) -> None:
        self._saved, self._graph, self._matcher, self._ties = saved, graph, matcher, ties
        self.holds = False
        self._tally = np.zeros(2)  # the map's patches that agreed, and that were seen through

    def add(self, keyframe: Keyframe) -> None:
        observation, keyframe.observation = keyframe.observation, None
        if self.holds:
            self._check(keyframe)
        elif (
            observation and (pose := self._saved.locate(observation, keyframe.wheeled)) is not None
        ):
            self._try(keyframe, pose)

    def _try(self, keyframe: Keyframe, pose: Array) -> None:
        node, graph, matcher = keyframe.number, self._graph, self._matcher
        ends = [(WORLD, own) for own in matcher.latest_stretch(_STRETCH)]
        pairs = matcher.pairs(ends, node, pose)
        prior = Belief(pose, drift_covariance(_TRACKER_DRIFT, keyframe.depth, False))
        belief = matcher.fitter.fit(pairs, prior, keyframe.depth).belief
        self._tally = _tally(pairs, belief.pose, keyframe.depth)
        if self._tally[0] and JOINING.admits(*self._tally):
            self._release()
            graph.move_all(compose(belief.pose, inverse(graph.poses[node])))
            matcher.link_all(ends, pairs, belief.pose)
            graph.optimize()
            self._ties.add(node, WORLD, Drift.of(belief.covariance))
            self.holds = True

    def _check(self, keyframe: Keyframe) -> None:
        """A look-alike gives itself away once the robot has left it."""
        node, pose = keyframe.number, self._graph.poses[keyframe.number]
        self._tally += _tally(
            self._matcher.pairs([(WORLD, node)], node, pose), pose, keyframe.depth
        )
        if STAYING_JOINED.is_contradicted(
            self._tally[0] + _MOVED_THING, self._tally[1] - _MOVED_THING
        ):
            self._release()
            self.holds = False
            self._saved.start_again()

    def _release(self) -> None:
        for key in list(self._graph.touching[WORLD]):
            self._graph.remove_edge(key)
        for node in self._graph.nodes:
            self._ties.remove(node, WORLD)


def _tally(pairs: list[Pair], pose: Array, depth: float) -> Array:
    """Of the map's upright surfaces in view. A floor agrees everywhere, so it does not count."""
    tally = np.zeros(2)
    for own, drawn in pairs:
        level = np.abs(drawn.patches.normals @ drawn.pose[2, :3]) > LEVEL_COSINE
        upright = without(drawn.patches, level)
        T, distortions = (
            between(compose(pose, own.pose), drawn.pose),
            (drawn.distortion, own.distortion),
        )
        found = pair_up(upright, own.patches, T, distortions, _SLACK * depth)
        tally += found.agreeing, found.conflicting
    return tally
