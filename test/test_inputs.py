"""Messages, transforms and text files, as drivers and people make them."""

import io
import struct
from types import SimpleNamespace as Message

import numpy as np
import pytest
from helpers import is_near, simulated_view
from hypothesis import given, strategies
from PIL import Image

from ndt_loc import Camera, InputError, NdtMap
from ndt_loc.geometry.transforms import planar_pose, pose_to_row, translation
from ndt_loc.io.ros_data.messages import cloud_points, depth_image
from ndt_loc.io.ros_data.transform_tree import TransformTree
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.views import ViewParameters, fine_view
from ndt_loc.simulation.simulator import MOUNT

CAMERA = Camera(130, 130, 79.5, 59.5)
WALL = np.tile(np.linspace(1500, 2500, 160).round(), (120, 1)).astype(np.uint16)
POINTS = np.arange(1, 37, dtype=float).reshape(12, 3)


def info(focal=130.0):
    roi = Message(width=0, height=0, x_offset=0, y_offset=0)
    return Message(
        k=[focal, 0, 79.5, 0, focal, 59.5, 0, 0, 1], p=[0.0] * 12, width=160, height=120, roi=roi
    )


def image(pixels, encoding):
    big = pixels.dtype.byteorder == ">"
    return Message(
        encoding=encoding, height=120, width=160, step=0, is_bigendian=big, data=pixels.tobytes()
    )


def compressed(pixels, kind, constants=(0, 0)):
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG")
    return Message(
        format=f"{kind}; compressedDepth png",
        data=struct.pack("<iff", 0, *constants) + png.getvalue(),
    )


def test_one_wall_in_every_encoding():
    inverse_depth = np.rint(60000 / (WALL / 1000) - 100).astype(np.uint16)
    messages = [
        image(WALL, "16UC1"),
        image(WALL.astype(">u2"), "mono16"),
        image((WALL / 1000).astype("f4"), "32FC1"),
        compressed(WALL, "16UC1"),
        compressed(inverse_depth, "32FC1", (60000, -100)),
    ]
    expected = CAMERA.back_project(WALL * 5, 1 / 5000)
    for message in messages:
        pixels, unit, camera = depth_image(message, info())
        assert np.allclose(camera.back_project(pixels, unit), expected, atol=1e-4)


def test_invalid_pixels_are_dropped():
    metres, steps = (WALL / 1000).astype("f4"), WALL.copy()
    metres[0, :5], steps[0, :5] = [np.nan, np.inf, -np.inf, 0, -1], [0, 65535, 0, 65535, 0]
    for pixels in (metres, steps):
        assert NdtMap.from_depth(pixels, CAMERA, stride=1).counts.sum() == WALL.size - 5
    assert len(fine_view(np.zeros((50, 3)), ViewParameters())) == 0


def test_set_up_mistakes_are_named():
    def problem(data, mount):
        warnings = []
        FrontEnd(warn=warnings.append).view(Frame(0.0, data, np.eye(4), mount))
        return "".join(warnings)

    assert problem(DepthImage(WALL, 0.001, CAMERA), MOUNT) == ""
    assert "depth unit" in problem(DepthImage(WALL.astype("f4"), 1.0, CAMERA), MOUNT)
    assert "optical frame" in problem(simulated_view(2.5, 2.5, 0)[0], translation([0, 0, 0.5]))
    with pytest.raises(InputError, match="calibrated"):
        depth_image(image(WALL, "16UC1"), info(0.0))
    with pytest.raises(InputError, match="rgb8"):
        depth_image(image(WALL, "rgb8"), info())


def cloud(order, code, step, padding, row_step):
    size = np.dtype(code).itemsize
    layout = {
        "names": order,
        "formats": [code] * 3,
        "offsets": [0, size, 2 * size],
        "itemsize": step,
    }
    table = np.zeros(12, np.dtype(layout))
    table["x"], table["y"], table["z"] = POINTS.T
    data = b"".join(row.tobytes() + bytes(padding) for row in table.reshape(3, 4))
    fields = [
        Message(name=name, offset=size * i, datatype=6 + size // 4) for i, name in enumerate(order)
    ]
    row_step = {"right": 4 * step + padding, "zero": 0, "stale": 640 * step}[row_step]
    return Message(
        height=3,
        width=4,
        point_step=step,
        row_step=row_step,
        fields=fields,
        is_bigendian=code[0] == ">",
        data=data,
    )


@given(
    strategies.permutations("xyz"),
    strategies.sampled_from(["<f4", ">f4", "<f8", ">f8"]),
    strategies.sampled_from([24, 25, 32]),
    strategies.sampled_from([0, 3, 16]),
    strategies.sampled_from(["right", "zero", "stale"]),
)
def test_any_cloud_layout(order, code, step, padding, row_step):
    assert np.array_equal(cloud_points(cloud(order, code, step, padding, row_step)), POINTS)


def test_a_cloud_that_cannot_fit():
    message = cloud(list("xyz"), "<f4", 32, 0, "right")
    message.data = message.data[:-40]
    with pytest.raises(InputError, match="do not make 3 rows"):
        cloud_points(message)
    message.width = 10**9
    with pytest.raises(InputError, match="beyond the limit"):
        cloud_points(message)


def test_the_tree_interpolates_and_survives_a_clock_jump():
    tree = TransformTree()
    tree.add("/base", "/camera", 0.0, pose_to_row(MOUNT), fixed=True)
    for start in (100.0, 70.0):
        for step in (0, 1):
            tree.add(
                "odom", "base", start + step, pose_to_row(planar_pose(step, 0, 0.2 * step)), False
            )
        assert is_near(
            tree.lookup("odom", "camera", start + 0.5), planar_pose(0.5, 0, 0.1) @ MOUNT, 1e-6
        )
        assert tree.lookup("odom", "camera", start + 1.5) is None
    assert tree.lookup("odom", "camera", 100.5) is None


LINES = ["1.5 1 2 3 0 0 0 1", "2.5 4 5 6 0 0 1 0", "3.5 7 8 9.25 1 0 0 0"]
CLEAN = "\n".join(LINES) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace(" ", ",").encode(),
        CLEAN.replace(" ", "\t").encode(),
        CLEAN.replace(" ", ";").replace(".", ",").encode(),
        ("time x y z qx qy qz qw\n\n" + CLEAN + "\n\n").encode(),
        "\n".join([LINES[2], *LINES]).encode(),
    ],
)
def test_trajectories_as_people_save_them(content, tmp_path):
    (tmp_path / "clean").write_text(CLEAN)
    (tmp_path / "saved").write_bytes(content)
    clean, saved = (read_trajectory(tmp_path / name) for name in ("clean", "saved"))
    assert saved.stamps.tolist() == [1.5, 2.5, 3.5] and np.array_equal(saved.poses, clean.poses)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("4 1 2 3", "4 values"),
        ("4 1 2 x 0 0 0 1", "'x' is not a number"),
        ("4 1 2 3 0 0 0 0", "the quaternion"),
    ],
)
def test_a_bad_line_is_named(bad, cause, tmp_path):
    (tmp_path / "poses").write_text(CLEAN + bad)
    with pytest.raises(InputError, match=f"line 4: {cause}"):
        read_trajectory(tmp_path / "poses")


def test_a_real_robots_path(data):
    trajectory = read_trajectory(data / "formats" / "tum_pioneer_slam2_groundtruth.txt")
    assert 33188 - 9 <= len(trajectory) <= 33188 and (np.diff(trajectory.stamps) > 0).all()
    assert trajectory.at(trajectory.stamps[0] - 1) is None
