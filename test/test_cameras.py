"""Lenses, depth topics, and robots with two cameras. All frames are simulated."""

import struct
from dataclasses import replace
from types import SimpleNamespace as Message

import numpy as np
import pytest
from bag_writing import writing
from helpers import is_near, run
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cameras import both, rear_camera
from benchmarks.simulated import turning
from ndt_loc import Camera, InputError, NdtMap
from ndt_loc.evaluation.offline import localize, map_by_itself
from ndt_loc.geometry.transforms import planar_pose, translation
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.io.ros_data.camera_topics import (
    CLOUD,
    COMPRESSED,
    IMAGE,
    Stream,
    info_topic,
    is_rectified,
    may_hold_depth,
    one_for_each_camera,
)
from ndt_loc.io.ros_data.messages import camera_of, depth_image
from ndt_loc.io.ros_data.rvl import decode_rvl
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow

LENSES = [
    ("plumb_bob", (-0.28, 0.09, 0.004, -0.003, -0.01)),
    ("plumb_bob", (0.26, -0.95, -0.005, 0.003, 1.16)),
    ("rational_polynomial", (0.62, 0.18, 0.001, 0.0, 0.01, 0.96, 0.33, 0.05)),
    ("equidistant", (-0.02, 0.04, -0.03, 0.005)),
    ("equidistant", (0.0, 0.0, 0.0, 0.0)),
]


def projected(model, d, points):
    """The forward model, as CameraInfo defines it."""
    x, y = points[:, 0] / points[:, 2], points[:, 1] / points[:, 2]
    r2, d = x * x + y * y, np.pad(d, (0, 8 - len(d)))
    if model == "equidistant":
        t = np.arctan(np.sqrt(r2))
        gain = t * (1 + d[0] * t**2 + d[1] * t**4 + d[2] * t**6 + d[3] * t**8) / np.sqrt(r2)
        return np.c_[x * gain, y * gain]
    gain = (1 + d[0] * r2 + d[1] * r2**2 + d[4] * r2**3) / (
        1 + d[5] * r2 + d[6] * r2**2 + d[7] * r2**3
    )
    return np.c_[
        x * gain + 2 * d[2] * x * y + d[3] * (r2 + 2 * x * x),
        y * gain + d[2] * (r2 + 2 * y * y) + 2 * d[3] * x * y,
    ]


@pytest.mark.parametrize(("model", "d"), LENSES)
def test_points_project_back_onto_their_pixels(model, d):
    points = Camera(130, 131, 79.5, 59.5, d, model).back_project(np.full((120, 160), 2.0))
    pixels = projected(model, d, points) * (130, 131) + (79.5, 59.5)
    assert np.abs(pixels - np.dstack(np.mgrid[:120, :160][::-1]).reshape(-1, 2)).max() < 0.02


def test_pixels_beyond_where_a_lens_model_folds_back_are_dropped():
    points = Camera(80, 80, 79.5, 59.5, (-0.3,)).back_project(np.ones((120, 160)))
    assert 0.4 < len(points) / (120 * 160) < 0.6 and np.hypot(*points.T[:2]).max() < 1.06


def test_a_lens_that_is_not_understood_is_refused():
    assert Camera(1, 1, 0, 0, (0.0,) * 5, "ftheta").distortion == ()
    for lens in [((0.1,), "ftheta"), ((0.1,) * 12, "plumb_bob"), ((np.nan,), "plumb_bob")]:
        with pytest.raises(InputError, match=lens[1]):
            Camera(1, 1, 0, 0, *lens)


def test_a_rectified_image_has_p_and_no_lens():
    info = Message(
        k=[130, 0, 80, 0, 130, 60, 0, 0, 1], p=[110, 0, 70, 0, 0, 111, 50, 0, 0, 0, 1, 0],
        d=[-0.3, 0, 0, 0, 0], distortion_model="plumb_bob", width=160, height=120,
        roi=Message(width=0, height=0, x_offset=0, y_offset=0),
    )  # fmt: skip
    assert camera_of(info, (120, 160), True) == Camera(110, 111, 70, 50)
    assert camera_of(info, (120, 160), False) == Camera(130, 130, 80, 60, (-0.3,))
    names = (
        "depth/image_rect_raw",
        "sd/image_depth_rect/compressedDepth",
        "direct/depth",
        "depth/image",
    )
    assert list(map(is_rectified, names)) == [True, True, False, False]


def rvl(pixels):
    flat, numbers, last = pixels.ravel().tolist(), [], 0
    while flat:
        zeros = next((i for i, value in enumerate(flat) if value), len(flat))
        run = [*flat[zeros:], 0].index(0)
        numbers += [zeros, run]
        for value in flat[zeros : zeros + run]:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
        flat = flat[zeros + run :]
    digits = ""
    for number in numbers:
        *more, final = reversed(f"{number:o}")
        digits += "".join(f"{int(digit) + 8:x}" for digit in more) + final
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<{2 + len(words)}I", *pixels.shape[::-1], *words)


@given(st.lists(st.sampled_from([0, 0, 1, 700, 701, 4000, 65535]), min_size=12, max_size=12))
def test_rvl_gives_back_the_pixels(values):
    pixels = np.reshape(values, (3, 4))
    message = Message(format="16UC1; compressedDepth rvl", data=bytes(12) + rvl(pixels))
    assert np.array_equal(depth_image(message, Camera(1, 1, 0, 0)).pixels, pixels)
    with pytest.raises(InputError, match="cut short"):
        decode_rvl(rvl(pixels)[:-4])


@given(st.integers(0, 9), st.integers(0, 9), st.binary(max_size=60))
def test_any_bytes_are_an_rvl_image_or_an_error(width, height, data):
    try:
        assert decode_rvl(struct.pack("<II", width, height) + data).shape == (height, width)
    except InputError as error:
        assert "RVL" in str(error)


MOUNTS = {
    "depth": MOUNT,
    "rgb": translation([0, 0.03, 0]) @ MOUNT,
    "rear": planar_pose(0, 0, 3) @ MOUNT,
}
DRIVERS = {
    "infrared": [
        ("/c/depth/image_raw/compressedDepth", COMPRESSED, "depth"),
        ("/c/ir/image_raw", IMAGE, "depth"),
        ("/c/image_mono", IMAGE, "rgb"),
    ],
    "realsense": [
        ("/c/depth/image_rect_raw", IMAGE, "depth"),
        ("/c/aligned_depth_to_color/image_raw", IMAGE, "rgb"),
        ("/c/infra1/image_rect_raw", IMAGE, "depth"),
        ("/c/depth/color/points", CLOUD, "rear"),
    ],
    "openni2": [
        ("/c/depth/image", IMAGE, "depth"),
        ("/c/depth_raw/image", IMAGE, "depth"),
        ("/c/ir/image", IMAGE, "depth"),
    ],
    "azure": [
        ("/depth/image_raw", IMAGE, "depth"),
        ("/depth_to_rgb/image_raw", IMAGE, "rgb"),
        ("/rgb_to_depth/image_raw", IMAGE, "depth"),
    ],
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_one_topic_is_chosen_for_each_camera(driver):
    def chosen(entries):
        streams = [Stream(*entry) for entry in entries[::-1] if may_hold_depth(*entry[:2])]
        return {stream.topic for stream in one_for_each_camera(streams, MOUNTS.get, "--topic")}

    entries, rear = DRIVERS[driver], ("/rear/depth/image", IMAGE, "rear")
    assert chosen(entries) == {entries[0][0]}
    assert chosen([*entries, rear]) == {entries[0][0], rear[0]}
    with pytest.raises(InputError, match="several topics could be meant"):
        chosen([rear, ("/side/depth/image", IMAGE, "not in tf")])


def test_each_image_gets_its_own_camera_info():
    infos = {f"/c/{name}/camera_info": "depth" for name in ("depth", "depth_raw", "rgb")}
    assert (
        info_topic(Stream("/c/depth_raw/image", IMAGE, "depth"), infos)
        == "/c/depth_raw/camera_info"
    )


@pytest.fixture(scope="module")
def cameras():
    poses = follow([(1.8, 2.5), (3.2, 2.5), (3.2, 3.2), (2.0, 3.0), (2.0, 2.0)], 0.14, 0.2)
    front = Drive(scenes.flat(), poses, width=200, robot=Robot.random(3))
    return front, rear_camera(front, 4)


@pytest.mark.parametrize("as_clouds", [False, True], ids=["two topics", "one topic"])
def test_a_bag_with_two_cameras_is_mapped_with_both(cameras, tmp_path, capsys, as_clouds):
    front, rear = cameras
    with writing(tmp_path / "run", "mcap") as bag:
        mounts = [
            ("base_link", name, drive.robot.stated_mount)
            for name, drive in zip(("front", "rear"), cameras, strict=True)
        ]
        bag.tf(front.stamp(0), mounts, "/tf_static")
        for frame in both(front, rear):
            bag.tf(frame.stamp, [("odom", "base_link", frame.T_odom_base)])
            if as_clouds:
                bag.cloud("/points", replace(frame, data=tripled(frame.data)), frame.sensor)
            else:
                bag.depth(f"/{frame.sensor}/depth", frame, frame.sensor)
    assert len(list(Bag(tmp_path / "run").frames())) == 2 * len(front)
    files = "-o", tmp_path / "m.ndt", "--trajectory", tmp_path / "t.txt"
    assert run("map", tmp_path / "run", *files) == 0
    assert "camera front" in (printed := capsys.readouterr().out) and "camera rear" in printed
    path, truth = read_trajectory(tmp_path / "t.txt"), front.groundtruth()
    origin = truth.poses[0] @ np.linalg.inv(path.poses[0])
    assert all(
        is_near(origin @ T, true, 0.03, 1) for T, true in zip(path.poses, truth.poses, strict=True)
    )
    known = NdtMap.load(tmp_path / "m.ndt").survey.calibration
    for drive in cameras:
        measured = known.of_camera_at(drive.robot.stated_mount).mount
        assert not is_near(drive.robot.stated_mount, drive.robot.mount, 0.02, 0.7)
        assert is_near(measured, drive.robot.mount, 0.02, 0.7)
    assert run("map", tmp_path / "run", *files, "--mount", "0 0 0.6 -0.5 0.5 -0.5 0.5") == 2
    assert "--mount is for one camera" in capsys.readouterr().err


def tripled(depth):
    """The bag's clouds take every third pixel, so each is repeated."""
    c = depth.camera
    finer = Camera(3 * c.fx, 3 * c.fy, 3 * c.cx + 1, 3 * c.cy + 1)
    return depth._replace(pixels=depth.pixels.repeat(3, 0).repeat(3, 1), camera=finer)


def test_the_rear_camera_tracks_while_the_front_one_is_covered(cameras, flat_map):
    def covered(frame):
        blank = frame.data._replace(pixels=0 * frame.data.pixels)
        return replace(frame, data=blank) if frame.sensor == "front" else frame

    truth, frames = cameras[0].groundtruth(), map(covered, both(*cameras))
    found = localize(frames, flat_map, {"robot_model_type": "differential"}).trajectory
    assert len(found) > 0.8 * len(truth)
    assert all(
        is_near(T, truth.at(t), 0.08, 5) for t, T in zip(found.stamps, found.poses, strict=True)
    )


def test_with_no_odometry_one_camera_is_used_and_the_other_is_named(caplog):
    front = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 6), width=200)
    frames = (replace(frame, T_odom_base=None) for frame in both(front, rear_camera(front, 4)))
    path = map_by_itself(frames, {}).trajectory
    assert is_near(front.poses[0] @ path.poses[-1], front.poses[-1] @ MOUNT)
    assert caplog.text.count("only front is used, and not rear") == 1
