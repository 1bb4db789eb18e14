"""Steps of a drive that only the wheels vouch for: blind, carried, or across a restart."""

import numpy as np

from ndt_loc.geometry.transforms import between, compose, pose_distance, rotate_covariance
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import Edge, Kind
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.keyframes.keyframe import Arrival

_SLIP_A_SECOND = Drift(0.1**2, 0.15**2)  # m² and rad², that wheels may err by while unseen
_BLIND_SECONDS = 0.2, 10.0  # the least and the most that one step counts as
_TIME_TO_CARRY = 2.0  # seconds
_ON_A_FLOOR = np.array([1, 1, 0.01, 0.01, 0.01, 1])  # shares of the variance, in the base's axes
_LONGEST_RESTART, _TOP_SPEED = 600.0, 1.5  # s and m/s
_RESET = 1.0  # m from its origin, within which odometry may have begun again
_WHEELS_A_METRE = 0.02, 0.02  # m and rad, that they err by when nothing is known of their way


def add_break(views: KeyframeGraph, before: int, node: int, arrival: Arrival, drift: Drift) -> None:
    """Beside the odometry between two nodes, whose `drift` holds if it has not slipped."""
    seconds = float(np.clip(arrival.blind_seconds, *_BLIND_SECONDS))
    may_be_carried = bool(arrival.fault) or seconds > _TIME_TO_CARRY
    _add(views, before, node, drift, seconds, may_be_carried)


def bridge_restart(views: KeyframeGraph, node: int) -> None:
    """Put a drive's first keyframe after the last of the drive before, if that ended just now and
    odometry has run on. Views beyond the saved map could not place it."""
    earlier = [other for other in views.keyframes if other < node]
    if not earlier:
        return
    before = earlier[-1]
    last, first = views.keyframes[before], views.keyframes[node]
    motion, seconds = between(last.odometry, first.odometry), first.stamp - last.stamp
    metres = pose_distance(np.eye(4), motion)[0]
    if not (
        last.wheeled
        and first.wheeled
        and np.allclose(last.mount, first.mount, atol=1e-3)
        and 0 < seconds < _LONGEST_RESTART
        and metres < _TOP_SPEED * seconds + _RESET
        and np.linalg.norm(first.odometry[:2, 3]) > _RESET
    ):
        return
    mount = views.robot_of(before).mount(last)
    T = between(mount, motion @ mount)
    views.graph.poses[node] = compose(views.graph.poses[before], T)
    position, turn = ((share * (1 + metres)) ** 2 for share in _WHEELS_A_METRE)
    drift = Drift(position + turn * metres**2 / 3, turn)
    views.graph.add_edge(_edge(views, before, node, Kind.ODOMETRY, drift))
    _add(views, before, node, drift, min(seconds, _BLIND_SECONDS[1]), True)


def _add(
    views: KeyframeGraph, before: int, node: int, drift: Drift, seconds: float, carried: bool
) -> None:
    slip = Drift(*(seconds * variance for variance in _SLIP_A_SECOND))
    views.graph.add_edge(_edge(views, before, node, Kind.BREAK, slip))
    views.ties.add(node, before, drift, slip, carried)


def _edge(views: KeyframeGraph, before: int, node: int, kind: Kind, drift: Drift) -> Edge:
    """From the nodes' present poses."""
    last, poses = views.keyframes[before], views.graph.poses
    variances = np.repeat(drift, 3) * (_ON_A_FLOOR if last.wheeled else 1.0)
    covariance = rotate_covariance(between(last.mount, np.eye(4)), np.diag(variances))
    return Edge.of(before, node, kind, between(poses[before], poses[node]), covariance)
