"""What the tracker keeps of its robot between runs."""

from pathlib import Path

import numpy as np
import pytest

from ndt_loc import InputError
from ndt_loc.geometry.transforms import change_between
from ndt_loc.io.robot_file import read_robot, write_robot

RELEASED = Path(__file__).parent / "released" / "robot_v1.robot"


def test_version_1_opens_whole_and_is_written_back(tmp_path):
    write_robot(tmp_path / "copy.robot", read_robot(RELEASED))
    for path in (RELEASED, tmp_path / "copy.robot"):
        camera = read_robot(path)["front"]
        knock = change_between(camera.stated_mount, camera.mount)
        assert np.allclose(knock, [0.01, 0, 0, 0, 0, 0.1], atol=1e-5) and camera.delay == 0.04
        assert camera.wheels.tolist() == [-0.03, -0.2, 0.01, 0.0, 0.0]
        assert np.allclose(camera.noise, np.linspace(0.01, 0.17, 17))


def test_no_file_is_an_unknown_robot(tmp_path):
    assert read_robot(tmp_path / "none.robot") == {}


@pytest.mark.parametrize(
    ("good", "bad"), [("robot 1", "robot 2"), ("0.04,", "NaN,"), ("-0.03, ", ""), ("}}}", "")]
)
def test_a_damaged_file_is_named(tmp_path, good, bad):
    (path := tmp_path / "bad.robot").write_text(RELEASED.read_text().replace(good, bad))
    with pytest.raises(InputError, match="bad.robot is not a robot file"):
        read_robot(path)
