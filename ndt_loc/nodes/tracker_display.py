"""What iron_mcl shows in RViz. Nothing is made for a topic without a subscriber."""

import time
from collections import deque

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.transforms import pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.localization.tracker import Tracker
from ndt_loc.nodes.conversions import pose_message
from ndt_loc.nodes.managed import ManagedNode
from ndt_loc.nodes.markers import point_list

_PERIOD = 0.2  # seconds
_MOST_PARTICLES = 500
_PATH_LENGTH, _PATH_STEP = 2000, 0.05  # poses, and metres between them


class TrackerDisplay:
    def __init__(self, node: ManagedNode) -> None:
        self._particles = node.advertise(PoseArray, "particles", 1)
        self._markers = node.advertise(MarkerArray, "match_markers", 1)
        self._path = node.advertise(Path, "path", 1)
        self._trail: deque[PoseStamped] = deque(maxlen=_PATH_LENGTH)
        self._last_on_trail: Array | None = None
        self._shown_at = -np.inf

    def extend_path(self, pose: Array, header: Header) -> None:
        if self._last_on_trail is None or pose_distance(self._last_on_trail, pose)[0] > _PATH_STEP:
            self._last_on_trail = pose
            self._trail.append(PoseStamped(header=header, pose=pose_message(pose)))

    def show(self, tracker: Tracker, header: Header) -> None:
        if time.monotonic() - self._shown_at < _PERIOD:
            return
        self._shown_at = time.monotonic()
        if self._particles.get_subscription_count():
            poses = tracker.mixture.particles()
            shown = poses[:: len(poses) // _MOST_PARTICLES + 1]
            self._particles.publish(PoseArray(header=header, poses=list(map(pose_message, shown))))
        if self._path.get_subscription_count():
            self._path.publish(Path(header=header, poses=list(self._trail)))
        if self._markers.get_subscription_count() and tracker.mixture:
            self._markers.publish(_match_markers(tracker, header))


def _match_markers(tracker: Tracker, header: Header) -> MarkerArray:
    pose, lines = tracker.mixture.best.belief.pose, np.empty((0, 3))
    if tracker.correction and tracker.correction.sighting:
        inliers = tracker.correction.sighting.inliers
        seen = transform_points(pose, inliers.source_positions)
        # From the robot too, since a good match alone is too short to see.
        ends = np.broadcast_to(pose[:3, 3], seen.shape), seen, seen, inliers.target_positions
        lines = np.stack(ends, axis=1).reshape(-1, 3)
    keypoints = transform_points(pose, tracker.keypoint_positions)
    return MarkerArray(
        markers=[
            point_list(Marker.SPHERE_LIST, "keypoints", keypoints, header, 0.1, (0.1, 0.9, 0.1)),
            point_list(Marker.LINE_LIST, "matches", lines, header, 0.01, (1.0, 0.1, 0.1)),
        ]
    )
