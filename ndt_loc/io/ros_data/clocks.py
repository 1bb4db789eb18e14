"""Telling what is wrong when a camera's stamps and odometry's do not meet."""

_TOLERATED = 0.15  # seconds; a frame takes up to this long to be read out and sent
_DELAY = 2.0  # seconds, beyond which no queue explains an offset
_WALL_CLOCK = 1e9  # seconds: any later stamp is a date, and any earlier one counts from a start


def clock_problem(camera: float, odometry: float) -> str:
    """From the stamps of a frame and of odometry that arrived together. Empty if they agree."""
    offset = camera - odometry
    if abs(offset) < _TOLERATED:
        return ""
    if (camera > _WALL_CLOCK) != (odometry > _WALL_CLOCK):
        cause = (
            "one is a date, and the other counts from a start. Set use_sim_time alike on every "
            "node, or make the driver stamp with ROS time"
        )
    elif abs(offset) > _DELAY:
        cause = (
            "they are on different clocks. Synchronize the hosts, or make the driver use ROS time"
        )
    else:
        cause = "one of them is delayed, or its clock is off. Synchronize the hosts, as with chrony"
    side = "ahead of" if offset > 0 else "behind"
    return f"the camera's stamps are {abs(offset):.2f} s {side} odometry's: {cause}"
