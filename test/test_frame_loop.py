"""The public Tracker and Mapper, on simulated frames."""

from pathlib import Path

import numpy as np
import pytest
from helpers import is_near, points_of

import ndt_loc
from benchmarks.simulated import turning
from ndt_loc.geometry.transforms import inverse, planar_pose
from ndt_loc.io.last_pose import fingerprint, read_last_pose, write_last_pose
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

DRIVE = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 30))


def feed(taker, frame, as_points=False):
    image = {} if as_points else {"camera": frame.data.camera}
    data = points_of(frame.data) if as_points else frame.data.pixels
    return taker.update(
        data, frame.stamp, T_odom_base=frame.T_odom_base, T_base_sensor=MOUNT, **image
    )


def test_a_loop_maps_and_then_localizes():
    mapper, truths = ndt_loc.Mapper(), [inverse(DRIVE.poses[0]) @ T for T in DRIVE.poses]
    assert all(is_near(feed(mapper, f), T) for f, T in zip(DRIVE.frames(), truths, strict=True))
    ndt, path = mapper.finish()
    assert len(path) == 30 and is_near(path[-1][1], truths[-1] @ MOUNT)
    tracker = ndt_loc.Tracker(ndt, robot_model_type="differential")
    estimate = [feed(tracker, DRIVE.frame(i), as_points=True) for i in range(6)][-1]
    assert estimate.success and estimate.state == "tracking" and estimate.confidence > 0.99
    assert is_near(estimate.T_map_base, truths[5])


def test_a_pose_can_be_given_and_forgotten(flat_map):
    tracker = ndt_loc.Tracker(flat_map, recovery=False)
    tracker.set_pose(DRIVE.poses[0], 0.01 * np.eye(6))
    assert is_near(feed(tracker, DRIVE.frame(0)).T_map_base, DRIVE.poses[0])
    tracker.forget_pose()
    estimate = feed(tracker, DRIVE.frame(1))
    assert (estimate.success, estimate.state, estimate.T_map_base) == (False, "initializing", None)


def test_bad_input_names_its_cause(flat_map):
    tracker, frame = ndt_loc.Tracker(flat_map, robot_model_type="differential"), DRIVE.frame(0)
    for cause, action in {
        "must be an NdtMap": lambda: ndt_loc.Tracker("map.ndt"),
        "did you mean recovery": lambda: ndt_loc.Tracker(flat_map, recover=False),
        "set by the map": lambda: ndt_loc.Mapper(flat_map, cell_size=0.2),
        "needs camera": lambda: tracker.update(frame.data.pixels, 0.0),
        "needs T_base_sensor": lambda: tracker.update(points_of(frame.data), 0.0),
        "stamp": lambda: tracker.update(points_of(frame.data), float("nan")),
        "6x6": lambda: tracker.set_pose(np.eye(4), np.eye(3)),
        "no frame has been given": ndt_loc.Mapper().finish,
    }.items():
        with pytest.raises(ndt_loc.InputError, match=cause):
            action()


def test_the_last_pose_belongs_to_one_map(flat_map, tmp_path):
    path, own = tmp_path / "new" / "pose", fingerprint(flat_map)
    assert read_last_pose(path, own) is None
    write_last_pose(path, own, DRIVE.poses[3])
    assert is_near(read_last_pose(path, own), DRIVE.poses[3], 1e-5)
    assert read_last_pose(path, fingerprint(flat_map.transform(planar_pose(1, 0, 0)))) is None
    for other in (b"", b"\xff\x00", b"[1]", b'{"format": "other"}', path.read_bytes()[:-9]):
        path.write_bytes(other)
        with pytest.raises(ndt_loc.InputError, match="not a last pose"):
            read_last_pose(path, own)


def test_a_released_last_pose_opens():
    pose = read_last_pose(
        Path(__file__).parent / "released" / "last_pose_v1.json", "0123456789abcdef"
    )
    assert is_near(pose, planar_pose(1, 2, 0), 1e-9)
