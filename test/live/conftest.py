"""These tests run real nodes in child processes, and talk to them over DDS."""

import itertools
import os
from contextlib import ExitStack

import pytest

from ndt_loc.errors import InputError
from ndt_loc.precompile import load_all
from ndt_loc.ros_setup.interfaces import require_ros

# Each of pytest-xdist's two workers has twenty domains of its own.
_FIRST = 20 + 20 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 2)
_domains = itertools.cycle(range(_FIRST, _FIRST + 20))


@pytest.fixture(scope="session", autouse=True)
def ros_available():
    try:
        require_ros()
    except InputError as error:
        pytest.skip(str(error))
    load_all()


@pytest.fixture
def ros(tmp_path, monkeypatch):
    """A fresh DDS domain, so that no latched message outlives its test."""
    from live_robot import LiveRobot

    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(_domains)))
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))
    with ExitStack() as stack:
        robot = LiveRobot(stack, tmp_path / "nodes.log")
        yield robot
        print(robot.log)
