"""What goes wrong with a simulated robot on its way."""

import math
from dataclasses import dataclass

import numpy as np

from ndt_loc.geometry.transforms import moved, translation
from ndt_loc.geometry.types import Array

# For each kind: its least and greatest size, and the seconds that it lasts at most.
KINDS = {
    "slip": (0.3, 0.7, 3.0),  # share by which the wheels miscount
    "side slip": (0.15, 0.4, 3.0),  # metres aside, for each metre or radian
    "push": (1.0, 1.0, 6.0),  # odometry stands while the robot moves
    "spin": (0.2, 0.5, 4.0),  # m/s that the wheels count while the robot stands
    "glitch": (0.1, 0.28, 0.0),  # m and rad by which odometry jumps
    "wrong way": (1.0, 1.0, math.inf),  # travel is counted backwards, or else turns are
    "wear": (0.06, 0.2, math.inf),  # as slip
    "lateness": (0.1, 0.25, math.inf),  # seconds by which odometry lags more
    "3D filter": (0.02, 0.06, math.inf),  # rad that its IMU is askew; its height creeps too
    "freeze": (1.0, 1.0, 6.0),
    "blindness": (1.0, 1.0, 4.0),
    "knock": (0.1, 0.4, math.inf),  # rad by which the camera turns, aside or else down
    "carry": (2.0, 5.0, 0.0),  # metres along the route
}
_FROM_THE_START = ("wrong way", "3D filter")
_CREEP = 0.02  # m/s


@dataclass(frozen=True)
class Fault:
    kind: str = ""
    start: float = 0.0  # seconds into the drive
    seconds: float = math.inf
    size: float = 1.0  # with a sign
    variant: bool = False  # the other of a kind's two forms

    @staticmethod
    def random(kind: str, rng: np.random.Generator, start: float) -> "Fault":
        least, most, longest = KINDS[kind]
        size = rng.uniform(least, most) * rng.choice([-1, 1])
        start = 0.0 if kind in _FROM_THE_START else start
        return Fault(kind, start, rng.uniform(0.4, 1) * longest, size, bool(rng.integers(2)))

    def is_on(self, kind: str, time: float) -> bool:
        return self.kind == kind and self.start <= time < self.start + self.seconds

    def counted(self, step: Array, time: float, seconds: float) -> Array:
        """What the wheels make of a step of x, y and heading that ends at this time."""
        x, _, turn = step
        if self.is_on("slip", time) or self.is_on("wear", time):
            return step * (1 + self.size * np.array([self.variant, self.variant, 1.0]))
        if self.is_on("side slip", time):
            return step + (0.0, self.size * (x + turn), 0.0)
        if self.is_on("push", time):
            return 0.0 * step
        if self.is_on("spin", time):
            return step + seconds * self.size * np.array([1.0, 0.0, self.variant])
        if self.is_on("wrong way", time):
            return step * ((1, 1, -1) if self.variant else (-1, -1, 1))
        if self.kind == "glitch" and time - seconds < self.start <= time:
            return step + self.size * np.array([self.variant, 0.5, 1.0])
        return step

    def filtered(self, odometry: Array, time: float) -> Array:
        if not self.is_on("3D filter", time):
            return odometry
        askew = moved(np.eye(4), self.size * np.eye(6)[3 + self.variant])
        return translation([0.0, 0.0, _CREEP * time]) @ odometry @ askew

    def knocked(self, mount: Array, time: float) -> Array:
        if not self.is_on("knock", time):
            return mount
        return moved(
            mount, self.size * np.eye(6)[5] if self.variant else 0.6 * self.size * np.eye(6)[4]
        )

    def route(self, poses: list[Array], rate: float) -> list[Array]:
        """The true poses of the frames, where the fault changes those."""
        first = math.ceil(self.start * rate)
        if self.kind == "spin":
            return (
                poses[:first] + [poses[first - 1]] * math.ceil(self.seconds * rate) + poses[first:]
            )
        if self.kind == "carry":
            gaps = [np.linalg.norm(T[:3, 3] - poses[first][:3, 3]) for T in poses[first:]]
            skipped = int(np.argmax(np.minimum(gaps, abs(self.size))))
            return poses[:first] + poses[first + skipped :]
        return poses
