"""Whether Fast DDS gets our profile, whose shared memory holds a whole cloud."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from ndt_loc.share import shared_path

_SEGMENT = 64 << 20  # bytes that each process takes, as config/fastdds.xml says
_USERS_CHOICES = (
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
)
_LOCAL_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def profile_setting(environment: Mapping[str, str], free_shared_memory: int) -> dict[str, str]:
    """The variable that names it. The profile replaces the transports, so there is none for a user
    who has chosen any, or where it would leave other programs no shared memory."""
    has_chosen = (
        any(environment.get(name) for name in _USERS_CHOICES)
        or environment.get("ROS_LOCALHOST_ONLY") == "1"
        or any(Path(name).exists() for name in _LOCAL_PROFILES)
    )
    if has_chosen or free_shared_memory < 2 * _SEGMENT:
        return {}
    name = "FASTRTPS" if environment.get("ROS_DISTRO", "jazzy") <= "jazzy" else "FASTDDS"
    return {f"{name}_DEFAULT_PROFILES_FILE": str(shared_path("config/fastdds.xml"))}


def offer_profile() -> None:
    free = shutil.disk_usage("/dev/shm").free if os.path.isdir("/dev/shm") else 0
    os.environ.update(profile_setting(os.environ, free))
