"""What iron_mcl shows in RViz. Nothing is made for a topic without a subscriber."""

import time
from collections import deque
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseArray, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.transforms import move_each, pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.sampling import draw
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.landmarks import Landmarks
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import pose_message
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.markers import nothing, point_list

_PERIOD = 0.2  # seconds
_MOST_PARTICLES, _FOLLOWED_PARTICLES = 500, 100
_MATCH_GATE = 4.0  # cell sizes
_PATH_LENGTH, _PATH_STEP = 2000, 0.05  # poses, and metres between them


class TrackerDisplay:
    def __init__(self, node: ManagedNode) -> None:
        self._particles = node.advertise(PoseArray, "particles", 1)
        self._cloud = _particle_cloud_publisher(node)
        self._markers = node.advertise(MarkerArray, "match_markers", 1)
        self._path = node.advertise(Path, "path", 1)
        self._trail: deque[PoseStamped] = deque(maxlen=_PATH_LENGTH)
        self._last_on_trail: Array | None = None
        self._shown_at, self._rng = -np.inf, np.random.default_rng(0)

    def forget(self) -> None:
        """The way so far, which does not lead to a pose that is found anew or in another map."""
        self._trail.clear()
        self._markers.publish(nothing())

    def extend_path(self, pose: Array, header: Header) -> None:
        if self._last_on_trail is None or pose_distance(self._last_on_trail, pose)[0] > _PATH_STEP:
            self._last_on_trail = pose
            self._trail.append(PoseStamped(header=header, pose=pose_message(pose)))

    def show(self, tracker: Tracker, header: Header) -> None:
        if time.monotonic() - self._shown_at < _PERIOD:
            return
        self._shown_at = time.monotonic()
        as_cloud = self._cloud and self._cloud.get_subscription_count()
        if as_cloud or self._particles.get_subscription_count():
            shown = list(map(pose_message, _particle_poses(tracker, self._rng)))
            self._particles.publish(PoseArray(header=header, poses=shown))
            if as_cloud:
                self._cloud.publish(_particle_cloud(shown, header))
        if self._path.get_subscription_count():
            self._path.publish(Path(header=header, poses=list(self._trail)))
        if (
            self._markers.get_subscription_count()
            and tracker.map
            and tracker.view
            and tracker.standing
        ):
            pose = tracker.follower.view_pose()
            self._markers.publish(_match_markers(tracker.map.landmarks, tracker.view, pose, header))


def _particle_cloud_publisher(node: ManagedNode) -> Any:
    if not find_spec("nav2_msgs"):
        return None
    from nav2_msgs.msg import ParticleCloud

    return node.advertise(ParticleCloud, "particle_cloud", 1)


def _particle_cloud(poses: list[Pose], header: Header) -> Any:
    from nav2_msgs.msg import Particle, ParticleCloud

    particles = [Particle(pose=pose, weight=1 / len(poses)) for pose in poses]
    return ParticleCloud(header=header, particles=particles)


def _particle_poses(tracker: Tracker, rng: np.random.Generator) -> Array:
    """RViz shows no weights or covariances, so more poses are drawn by both."""
    if tracker.plain_filter:
        return tracker.plain_filter.poses[:: len(tracker.plain_filter.poses) // _MOST_PARTICLES + 1]
    if tracker.standing:
        return draw(tracker.follower.base(), _FOLLOWED_PARTICLES, rng)
    if not (tracker.belief and len(particles := tracker.belief.particles)):
        return np.empty((0, 4, 4))
    masses = np.exp(particles.odds().weights) + 1e-300
    shares = (np.arange(_FOLLOWED_PARTICLES) + 0.5) / _FOLLOWED_PARTICLES
    by_mass = np.searchsorted(np.cumsum(masses) / masses.sum(), shares)
    rows = np.concatenate([np.arange(len(masses))[:_MOST_PARTICLES], by_mass])
    changes = np.linalg.cholesky(particles.covariances[rows]) @ rng.standard_normal(
        (len(rows), 6, 1)
    )
    poses = particles.poses[rows]
    move_each(poses, np.arange(len(rows)), changes[..., 0].copy())
    return poses


def _match_markers(landmarks: Landmarks, view: NdtMap, pose: Array, header: Header) -> MarkerArray:
    own, lines = landmarks.keypoints_of(view), np.empty((0, 3))
    if fit := landmarks.match(own, pose, _MATCH_GATE * landmarks.cell_size):
        inliers = fit.inliers
        seen = transform_points(pose, inliers.source_positions)
        # From the robot too, since a good match alone is too short to see.
        ends = np.broadcast_to(pose[:3, 3], seen.shape), seen, seen, inliers.target_positions
        lines = np.stack(ends, axis=1).reshape(-1, 3)
    keypoints = transform_points(pose, own.positions)
    return MarkerArray(
        markers=[
            point_list(Marker.SPHERE_LIST, "keypoints", keypoints, header, 0.1, (0.1, 0.9, 0.1)),
            point_list(Marker.LINE_LIST, "matches", lines, header, 0.01, (1.0, 0.1, 0.1)),
        ]
    )
