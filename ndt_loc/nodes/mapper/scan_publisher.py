"""The topic `scan`, for Nav2's costmaps and collision monitor."""

import array
import math

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from ndt_loc.geometry.transforms import translation
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.frames.obstacle_scan import BEAMS, ObstacleScan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.nodes.common.conversions import header, stamped_transform
from ndt_loc.nodes.common.managed import LATCHED, ManagedNode

_HEIGHT = 0.25  # m above the base: costmaps drop what lies at z = 0 if it is a hair below
_LEAST_RANGE = 0.05
_PERIOD = 0.06  # seconds between scans, at least, of one camera


class ScanPublisher:
    """It stays silent while nobody listens, and beside a real laser on the same topic."""

    def __init__(self, node: ManagedNode) -> None:
        self._node, self._scan = node, ObstacleScan()
        self._publisher = node.advertise(LaserScan, "scan", 5)
        self._frames = node.advertise(TFMessage, "/tf_static", LATCHED)
        self._base, self._stamps = "", dict[str, float]()

    def offer(self, view: View, stamp: Time, base: str) -> None:
        frame, settings = view.frame, self._node.settings
        if (
            not (settings["publish_scan"] and self._publisher.get_subscription_count())
            or view.is_frozen  # Nav2 stops when scans do
            or abs(frame.stamp - self._stamps.get(frame.sensor, -math.inf)) < _PERIOD
            or self._node.count_publishers(self._publisher.topic_name) > 1
        ):
            return
        self._stamps[frame.sensor], name = frame.stamp, f"{base}_depth_scan"
        if base != self._base:
            self._base, link = (
                base,
                stamped_transform(translation([0, 0, _HEIGHT]), stamp, base, name),
            )
            self._frames.publish(TFMessage(transforms=[link]))
        ranges = self._scan.ranges(view, FloorPlanParameters.pick(settings))
        step = math.tau / BEAMS
        self._publisher.publish(
            LaserScan(
                header=header(stamp, name),
                angle_min=-math.pi,
                angle_max=math.pi - step,
                angle_increment=step,
                range_min=_LEAST_RANGE,
                range_max=3.0 * settings["max_range"],
                ranges=array.array("f", ranges.astype(np.float32).tobytes()),
            )
        )
