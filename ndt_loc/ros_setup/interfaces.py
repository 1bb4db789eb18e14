"""Making sure that ROS and our interfaces can be imported, building them where there is no colcon.

Run as a module, it builds them into the present virtual environment.
"""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.ros_setup.dds_profile import offer_profile
from ndt_loc.share import shared_path

_PREFIX = Path(sys.prefix)
_STAMP = _PREFIX / "share" / "ndt_loc_interfaces.built"


def require_ros() -> None:
    """Call before importing any node."""
    if not find_spec("rclpy"):
        raise InputError(
            "ROS 2 was not found. Source its setup.bash, or on a machine with no ROS install "
            'the wheels: pip install ".[ros]" in the ndt_loc folder'
        )
    if find_spec("ros_wheels_bootstrapper") and not os.environ.get("ROS_DISTRO"):
        build()
    elif not _importable("ndt_loc_interfaces"):
        raise InputError(
            "ndt_loc_interfaces is not built. colcon does not look inside a package, so name both: "
            "colcon build --base-paths src/ndt_loc src/ndt_loc/ndt_loc_interfaces"
        )
    offer_profile()


def build() -> None:
    """Build into the virtual environment, unless it or a sourced workspace is up to date."""
    source = shared_path("ndt_loc_interfaces")
    files = sorted(path for path in source.rglob("*") if path.is_file())
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    if _up_to_date(digest):
        return
    if sys.prefix == sys.base_prefix or not os.access(_PREFIX, os.W_OK):
        raise InputError("building ndt_loc's interfaces needs a writable virtual environment")
    with open(_PREFIX / "pyvenv.cfg") as lock, tempfile.TemporaryDirectory() as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several nodes may start at once
        if _up_to_date(digest):
            return
        print("Building the ROS interfaces, once. This takes a minute or two.", file=sys.stderr)
        if not os.environ.get("ROS_DISTRO"):
            _mend_wheel_includes()
            if not _importable("tf2_msgs"):
                _install(_write_tf2_msgs(source, Path(scratch)), Path(scratch, "tf2_build"))
        _install(source, Path(scratch, "build"))
        _STAMP.write_text(digest)
    invalidate_caches()


def _importable(package: str) -> bool:
    spec = find_spec(package)
    return bool(spec and spec.origin)  # a source folder on the path has no origin


def _up_to_date(digest: str) -> bool:
    return _STAMP.read_text() == digest if _STAMP.exists() else _importable("ndt_loc_interfaces")


def _mend_wheel_includes() -> None:
    """The wheels name include folders of the machine that built them, which stops CMake."""
    import numpy

    includes = (
        f'INTERFACE_INCLUDE_DIRECTORIES "{sysconfig.get_path("include")};{numpy.get_include()}"'
    )
    for path in _PREFIX.glob("share/*/cmake/*generator_pyExport.cmake"):
        text = re.sub(r'INTERFACE_INCLUDE_DIRECTORIES "[^"]*"', includes, path.read_text())
        path.unlink()  # an installer may have hard-linked it to its cache
        path.write_text(text)


def _write_tf2_msgs(template: Path, scratch: Path) -> Path:
    """There is no wheel of tf2_msgs. Its one message that goes over the wire has a single field."""
    package = scratch / "tf2_msgs"
    (package / "msg").mkdir(parents=True)
    (package / "msg" / "TFMessage.msg").write_text("geometry_msgs/TransformStamped[] transforms\n")
    for name in ("package.xml", "CMakeLists.txt"):
        text = (template / name).read_text()
        (package / name).write_text(text.replace("ndt_loc_interfaces", "tf2_msgs"))
    return package


def _install(source: Path, folder: Path) -> None:
    environment = dict(os.environ)
    for name, first in (("PATH", _PREFIX / "bin"), ("AMENT_PREFIX_PATH", _PREFIX)):
        environment[name] = os.pathsep.join(filter(None, [str(first), environment.get(name)]))
    if not all(shutil.which(tool, path=environment["PATH"]) for tool in ("cmake", "make", "c++")):
        raise InputError("building the interfaces needs cmake, make and a C++ compiler")
    configure = [
        *("cmake", "-S", str(source), "-B", str(folder), "-DBUILD_TESTING=OFF"),
        f"-DCMAKE_INSTALL_PREFIX={_PREFIX}",
        f"-DCMAKE_PREFIX_PATH={environment['AMENT_PREFIX_PATH'].replace(os.pathsep, ';')}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    ]
    jobs = str(os.cpu_count() or 1)
    for command in (configure, ["cmake", "--build", str(folder), "-j", jobs, "-t", "install"]):
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise InputError(
                f"building {source.name} failed:\n{(done.stdout + done.stderr)[-3000:]}"
            )


if __name__ == "__main__":
    try:
        build()
    except InputError as error:
        sys.exit(f"error: {error}")
