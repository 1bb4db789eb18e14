"""The views that the mapper keeps."""

from dataclasses import dataclass, field

import numpy as np

from ndt_loc.geometry.transforms import planar_pose, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.own_body import OwnBody
from ndt_loc.mapping.keyframes.stretch import STEADY, Stretch, Surroundings
from ndt_loc.ndt.calibration import NOISE_LEVELS
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.patches import Patches
from ndt_loc.ndt.samples import Samples


@dataclass(eq=False)
class Keyframe:
    number: int  # its node in the graph
    stamp: float
    patches: Patches
    samples: Samples
    depth: float  # a typical range in it
    mount: Array  # T_base_sensor, as stated
    odometry: Array  # T_odom_base
    stretch: Stretch  # of odometry, since the keyframe before
    step: Array  # its sensor's pose on that keyframe's, as tracked
    wheeled: bool  # whether odometry is that of a base on a level floor
    fault: str = ""  # why the stretch before it may be wrong
    camera: int = 0  # in the order of their first frames
    sensor: str = ""  # that camera's name
    body: OwnBody | None = None
    wheels: Array = field(default_factory=lambda: np.zeros(5))  # their errors, by the follower
    noise: Array = field(
        default_factory=lambda: np.zeros(NOISE_LEVELS)
    )  # and their levels of noise
    has_slipped: bool = False  # whether the views took their place on the stretch before
    remark: str = ""  # on a failure there that was bridged
    surroundings: Surroundings = STEADY
    route: Array = field(default_factory=lambda: np.empty((0, 3)))  # of the base, in this frame
    observation: Observation | None = None  # only until the robot is found in a saved map

    def samples_of_the_world(self) -> Samples:
        """The robot's own body may have been noticed only after this view."""
        if self.body is None or len(self.body.places) == 0:
            return self.samples
        own = self.body.holds(self.samples.points(), self.mount)
        return self.samples._replace(steps=self.samples.steps[~own])

    @property
    def first_base(self) -> Array:
        """The base's pose in a map that begins with it. A wheeled one stands level."""
        x, y, z = self.odometry[:3, 3]
        return planar_pose(x, y, yaw_of(self.odometry), z) if self.wheeled else self.odometry

    @property
    def up(self) -> Array:
        """Roughly, in the sensor's frame. With no mount, a camera is held the right way up."""
        return (
            np.array([0.0, -1.0, 0.0])
            if is_bare_camera(self.patches, self.mount)
            else self.mount[2, :3]
        )


def is_bare_camera(patches: Patches, mount: Array) -> bool:
    """Whether the base is just the optical frame of a camera, whose z axis is not up."""
    if patches.slots[0] < 0 or not np.allclose(mount, np.eye(4)):
        return False
    ahead = int(np.count_nonzero(patches.rows[patches.slots[0]] >= 0))
    return ahead > 0.6 * len(patches.points)
