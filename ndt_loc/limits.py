"""Sizes beyond which input is refused at once. All are far above real use."""

from ndt_loc.errors import InputError

MAX_FILE_BYTES = 8 * 2**30  # a map or cloud; recordings are streamed and have no limit
MAX_POINTS = 200_000_000
MAX_CELLS = 50_000_000
MAX_PIXELS = 400_000_000  # of a floor plan
MAX_REQUEST_POINTS = 20_000_000  # in one ROS message


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{size:,} {what} is beyond the limit of {limit:,}")
