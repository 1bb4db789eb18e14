"""What the tracker knows of the robot itself, and what of that a person should look at."""

from collections.abc import Callable

import numpy as np

from ndt_loc.geometry.transforms import change_between, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.motion import unknowns
from ndt_loc.motion.findings import changes
from ndt_loc.motion.follower import Follower
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.frame import Observation

_CHECK_EVERY = 0.4  # seconds
_NEWS_AFTER = 0.5  # m or rad
_LASTING = 2  # checks, before a change is reported


class KnownRobot:
    def __init__(self, follower: Follower, warn: Callable[[str], None]) -> None:
        self._follower, self._warn = follower, warn
        self.by_map: Calibration | None = None  # as the mapping drive measured it
        self.remembered: dict[str, Calibration] = {}  # by camera, as this robot's last run did
        self._wheels: Array | None = None  # as they were known before this run
        self._stated: dict[str, Array] = {}
        self._checked_at: dict[str, float] = {}
        self._told_at: Array | None = None
        self._has_news = False
        self._counts: dict[tuple[str, str], int] = {}
        self._findings: dict[tuple[str, str], str] = {}

    @property
    def findings(self) -> list[str]:
        return list(self._findings.values())

    def mount(self, observation: Observation) -> Array:
        """T_base_sensor, as it is now measured."""
        return self._follower.mount(observation.sensor, observation.T_base_sensor)

    def meet(self, observation: Observation) -> None:
        """Take up what is known of the robot that this view comes from."""
        sensor, stated = observation.sensor, observation.T_base_sensor
        own = None if sensor in self._stated else self.remembered.get(sensor)
        self._stated[sensor] = stated
        if own and own.of_camera_at(stated):
            errors = np.append(change_between(stated, own.mount), own.delay)
            self._follower.start_camera_from(sensor, errors)
        if self._wheels is not None:
            return
        # An observation that has the map's measured mount comes from the robot that made it.
        mapped = self.by_map and self.by_map.of_camera_at(stated)
        if mapped and max(pose_distance(mapped.mount, stated)) > 1e-5:
            mapped = None
        if known := own or mapped:
            self._follower.start_from(known)
            self._wheels = known.wheels

    def check(self, observation: Observation) -> str:
        """Returns the kind of a change that has just become sure, if any."""
        sensor, news = observation.sensor, ""
        if abs(observation.stamp - self._checked_at.get(sensor, -np.inf)) < _CHECK_EVERY:
            return news
        self._checked_at[sensor] = observation.stamp
        odometry, last = observation.T_odom_base, self._told_at
        if last is None or max(pose_distance(last, odometry)) > _NEWS_AFTER:
            self._told_at, self._has_news = odometry, last is not None
        found = dict(changes(*self._follower.robot(sensor), self._wheels))
        for key in [key for key in self._counts if key[0] == sensor and key[1] not in found]:
            del self._counts[key]
            self._findings.pop(key, None)
        for kind, size in found.items():
            key = sensor, kind
            self._counts[key] = count = self._counts.get(key, 0) + 1
            if count >= _LASTING:
                name = f"{sensor}: " if len(self._stated) > 1 else ""
                self._findings[key] = f"{name}{kind}: {size}. That is corrected here"
            if count == _LASTING:
                self._warn(self._findings[key])
                news = kind
        return news

    def news(self) -> dict[str, Calibration] | None:
        """Its `calibrations`, if it has driven since they were last news."""
        has_news, self._has_news = self._has_news, False
        return self.calibrations() if has_news else None

    def calibrations(self) -> dict[str, Calibration]:
        """By camera."""
        found = dict(self.remembered)
        for sensor, stated in self._stated.items():
            values, noise = self._follower.robot(sensor)[0], self._follower.wheels.levels
            mount, delay = self._follower.mount(sensor, stated), float(values[unknowns.DELAY])
            found[sensor] = Calibration(stated, mount, delay, values[unknowns.WHEELS], noise=noise)
        return found
