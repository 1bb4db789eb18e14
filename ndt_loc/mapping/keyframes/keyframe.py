"""The views that the mapper keeps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndt_loc.geometry.transforms import planar_pose, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.own_body import OwnBody
from ndt_loc.mapping.keyframes.packing import pack_patches
from ndt_loc.mapping.keyframes.stretch import STEADY, Stretch, Surroundings
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.patches import Patches


@dataclass(frozen=True, eq=False)
class Keyframe:
    """What was seen, in the sensor's frame. Where that was is the graph's to say."""

    drive: int
    index: int  # in its drive, from 1
    stamp: float
    camera: int  # in the order of their first frames in the drive
    patches: Patches
    samples: bytes  # packed points, from which cells are made
    depth: float  # a typical range in it
    mount: Array  # T_base_sensor, as stated
    odometry: Array  # T_odom_base
    wheeled: bool  # whether odometry is that of a base on a level floor
    route: Array  # of the base, since the keyframe before

    @property
    def number(self) -> tuple[int, int]:
        return self.drive, self.index

    @cached_property
    def packed_patches(self) -> bytes:
        return pack_patches(self.patches)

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


@dataclass(eq=False)
class Arrival:
    """A new keyframe, and how the robot came to it from the one before."""

    keyframe: Keyframe
    stretch: Stretch  # of odometry
    step: Array  # its sensor's pose on the last one's, as tracked
    sensor: str  # its camera's name
    body: OwnBody | None
    wheels: Array  # their errors, by the follower
    noise: Array  # and their levels of noise
    fault: str  # why the stretch may be wrong
    remark: str  # on a failure there that was bridged
    has_slipped: bool  # whether the views took the place of the wheels
    blind_seconds: float
    observation: Observation | None  # only while the robot is sought in a saved map
    surroundings: Surroundings = STEADY


def is_bare_camera(patches: Patches, mount: Array) -> bool:
    """Whether the base is just the optical frame of a camera, whose z axis is not up."""
    if patches.slots[0] < 0 or not np.allclose(mount, np.eye(4)):
        return False
    ahead = int(np.count_nonzero(patches.rows[patches.slots[0]] >= 0))
    return ahead > 0.6 * len(patches.points)
