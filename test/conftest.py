import os
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 40)
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from ndt_loc.cli.main import main  # noqa: E402
from ndt_loc.evaluation.offline import map_at_poses  # noqa: E402
from ndt_loc.simulation import scenes  # noqa: E402
from ndt_loc.simulation.simulator import Drive, follow  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NDT_LOC_DATA", default))
    if not (folder / "rgbd").is_dir():
        pytest.skip("no real data: set NDT_LOC_DATA to the folder that holds rgbd/ and lidar/")
    return folder


@pytest.fixture(scope="session")
def xyz(data):
    return data / "rgbd" / "rgbd_dataset_freiburg1_xyz"


@pytest.fixture(scope="session")
def rpy(data):
    return data / "rgbd" / "rgbd_dataset_freiburg1_rpy"


@pytest.fixture(scope="session")
def hololens(data):
    return data / "rgbd" / "hololens_room"


@pytest.fixture(scope="session")
def rpy_map(rpy, tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "rpy.ndt"
    assert main(["map", str(rpy), "-o", str(path), "--poses", "groundtruth"]) == 0
    return path


@pytest.fixture(scope="session")
def flat_map():
    """The simulated flat, mapped at the true poses."""
    drive = Drive(scenes.flat(), follow(scenes.FLAT_MAPPING_ROUTE, travel=0.25, turn=0.3), seed=1)
    return map_at_poses(drive.frames(), drive.groundtruth(), {})[0]


@pytest.fixture(scope="session")
def flat_map_file(flat_map, tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "flat.ndt"
    flat_map.save(path)
    return path


@pytest.fixture(scope="session")
def flat_drive():
    """Another route through it."""
    return Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE), seed=2)


@pytest.fixture(scope="session")
def xyz_frames(data):
    """With their synthetic odometry."""
    from benchmarks.data import Sequence

    return Sequence(data, "fr1_xyz").with_odometry()
