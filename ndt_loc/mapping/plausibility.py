"""Noticing the set-up mistakes that give valid-looking but senseless frames."""

import numpy as np

from ndt_loc.geometry.points import valid_points
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.views import ViewParameters

_SAMPLES = 1000
_CAMERA_CONE = 0.45  # cosine of the widest angle from its axis that a depth camera sees


def setup_problem(frame: Frame, parameters: ViewParameters) -> str:
    """A warning that names the likely cause, or nothing."""
    data = frame.data
    if isinstance(data, DepthImage):
        stride = max(1, int(np.sqrt(data.pixels.size / _SAMPLES)))
        points = data.camera.back_project(data.pixels, data.unit, stride, max_range=1e9)
    else:
        points = valid_points(data, _SAMPLES)
    if len(points) < _SAMPLES / 10:
        return ""
    ranges = np.linalg.norm(points, axis=1)
    nearest, farthest = np.percentile(ranges, [2, 98])
    if nearest > parameters.max_range or farthest < parameters.min_range:
        return (
            f"the frame's ranges run from {nearest:.3g} to {farthest:.3g} m, outside min_range to "
            "max_range: check the depth unit (ROS: millimetres; TUM PNG: 5000 per metre)"
        )
    optical = (points[:, 2] > _CAMERA_CONE * ranges).all()
    on_a_robot = not np.allclose(frame.T_base_sensor, np.eye(4))
    if optical and on_a_robot and frame.T_base_sensor[2, 2] > 0.95:
        return (
            "the points lie along z, as in an optical frame, but their frame's z axis points up: "
            "stamp them with the camera's optical frame, not its body frame"
        )
    return ""
