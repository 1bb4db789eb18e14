"""Steps of a drive that only the wheels vouch for: blind, carried, or across a restart."""

from collections.abc import Callable, Iterator

import numpy as np

from ndt_loc.geometry.transforms import between, compose, inverse, pose_distance, rotate_covariance
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import Edge, Kind
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.ties import SLIP, Ends
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.motion.findings import SHOVED

_SLIP_A_SECOND = Drift(0.1**2, 0.15**2)  # m² and rad², that wheels may err by while unseen
_HELD = Drift(0.1**2, 0.05**2)  # within which a step is known
_GOOD_GUESS = Drift(0.1**2, 0.03**2)
_BLIND_SECONDS = 0.2, 10.0  # the least and the most that one step counts as
_LONG, _TIME_TO_CARRY = 1.5, 2.0  # seconds
_ON_A_FLOOR = np.array([1, 1, 0.01, 0.01, 0.01, 1])  # shares of the variance, in the base's axes
_LONGEST_RESTART, _TOP_SPEED = 600.0, 1.5  # s and m/s
_RESET = 1.0  # m from its origin, within which odometry may have begun again
_WHEELS_A_METRE = 0.02, 0.02  # m and rad, that they err by when nothing is known of their way


def is_break(arrival: Arrival, by_views: Callable[[], Drift], by_both: Drift) -> bool:
    """Whether something happened on the way, and the views cannot say what came of it."""
    if arrival.fault or arrival.blind_seconds:
        return by_views().turn > _HELD.turn
    if arrival.remark == SHOVED and by_both.position > _HELD.position:
        return True  # after a carry, one wall passes for another
    return arrival.has_slipped and by_both.turn > _HELD.turn


def add_break(views: KeyframeGraph, before: int, node: int, arrival: Arrival, drift: Drift) -> None:
    """Beside the odometry between two nodes, whose `drift` holds if it has not slipped."""
    seconds = float(np.clip(arrival.blind_seconds, *_BLIND_SECONDS))
    has_failed = bool(arrival.fault) or arrival.has_slipped
    if has_failed:  # the pose is a guess: either nearly right, or anything
        drift, seconds = Drift(*map(min, drift, _GOOD_GUESS)), max(seconds, _LONG)
    _add(views, before, node, drift, seconds, has_failed or seconds > _TIME_TO_CARRY)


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


def long_breaks(views: KeyframeGraph) -> Iterator[list[Ends]]:
    """Each run of breaks in a row that lasted long enough for a slip."""
    ends, rows = views.ties.table()
    chosen = np.flatnonzero(rows[:, SLIP].any(axis=1))
    chosen = chosen[np.argsort(ends[chosen, 1], kind="stable")]
    for run in np.split(chosen, np.flatnonzero(ends[chosen[1:], 0] != ends[chosen[:-1], 1]) + 1):
        if rows[run, SLIP][:, 1].sum() >= _LONG * _SLIP_A_SECOND.turn:
            yield [(first, second) for first, second in ends[run].tolist()]


def drop_bypassed_odometry(views: KeyframeGraph) -> bool:
    """Where views have joined both ends of a break, its wheels can only bend the map. Returns
    whether there was such a break."""
    pieces, edges = views.pieces(), views.graph.edges
    bypassed = [run for run in long_breaks(views) if pieces[run[0][0]] == pieces[run[-1][1]]]
    keys = [key for run in bypassed for ends in run if (key := (*ends, Kind.ODOMETRY)) in edges]
    for key in keys:
        views.graph.remove_edge(key)
    return bool(keys)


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
    covariance = rotate_covariance(inverse(last.mount), np.diag(variances))
    return Edge.of(before, node, kind, between(poses[before], poses[node]), covariance)
