"""Machines that differ from a developer's: old packages, bad disks, containers."""

import importlib
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from ndt_loc import precompile
from ndt_loc.ros_setup.dds_profile import profile_setting

ROOT = Path(__file__).parents[1]
UBUNTU_24_04 = {
    "coverage": "7.4.4",
    "matplotlib": "3.6.3",
    "numpy": "1.26.4",
    "pillow": "10.2.0",
    "pyyaml": "6.0.1",
    "scipy": "1.11.4",
}


def test_pip_replaces_only_that_package_of_ubuntu_which_breaks_numba():
    lines = (ROOT / "requirements" / "runtime.txt").read_text().splitlines()
    wanted = [Requirement(line) for line in lines if not line.startswith("#")]
    replaced = [
        one.name
        for one in wanted
        if one.name in UBUNTU_24_04 and UBUNTU_24_04[one.name] not in one.specifier
    ]
    assert replaced == ["coverage"]
    assert "python3-venv" in (ROOT / "package.xml").read_text()


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Gives the kernel as a new process finds it."""
    source = "from ndt_loc.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    (tmp_path / "one_kernel.py").write_text(source)
    monkeypatch.setenv("NDT_LOC_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)

    def load():
        sys.modules.pop("one_kernel", None)
        return importlib.import_module("one_kernel").double

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda _: b"", lambda data: bytes(len(data))],
    ids=["cut", "empty", "zeros"],
)
def test_a_damaged_kernel_cache_is_made_again(fresh_kernel, tmp_path, suffix, damage):
    assert fresh_kernel()(1) == 2
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        double = fresh_kernel()
        assert double(2) == 4 and len(double.stats.cache_hits) == hits


@pytest.mark.parametrize("room", [0, 2000])
def test_kernels_run_with_a_full_cache_disk(fresh_kernel, tmp_path, room):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        result = fresh_kernel()(2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert result == 4 and not list((tmp_path / "cache").rglob("*.nbc*"))
    assert fresh_kernel()(3) == 6 and list((tmp_path / "cache").rglob("*.nbc"))


def test_the_users_choice_of_transport_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plenty = 1 << 30
    assert list(profile_setting({"ROS_LOCALHOST_ONLY": "0"}, plenty)) == [
        "FASTRTPS_DEFAULT_PROFILES_FILE"
    ]
    assert list(profile_setting({"ROS_DISTRO": "kilted"}, plenty)) == [
        "FASTDDS_DEFAULT_PROFILES_FILE"
    ]
    for choice in (
        {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"},
        {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"},
        {"ROS_LOCALHOST_ONLY": "1"},
        {"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"},
    ):
        assert not profile_setting(choice, plenty)
    assert not profile_setting({}, 64 << 20)
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert not profile_setting({}, plenty)


@pytest.mark.parametrize("task", precompile.TASKS)
def test_a_later_start_loads_the_kernels_and_needs_no_simulator(task):
    precompile.compile_all()
    script = f"""
import sys
from ndt_loc import jit, precompile
precompile.load_kernels({task!r})
assert not [name for name in sys.modules if name.startswith(precompile._SIMULATION)]
from {precompile._SIMULATION}.rehearsals import REHEARSALS
jit.called_from_python.clear()
REHEARSALS[{task!r}]()
late = [call for call in jit.called_from_python if not call[0].startswith(precompile._SIMULATION)]
assert not late, late
"""
    subprocess.run([sys.executable, "-c", script], check=True)
