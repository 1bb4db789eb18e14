from dataclasses import replace

import numpy as np
import pytest
from bag_writing import write_cloud_bag, write_pioneer_bag
from helpers import is_near, pose_text, run, score, start_of

from ndt_loc import InputError
from ndt_loc.geometry.transforms import translation
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.io.recordings.bags.file import BagFile
from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, follow


@pytest.fixture(scope="module")
def drive():
    return Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE)[:40], width=160)


def written(kind, folder, drive):
    frames = list(drive.frames())
    if kind in ("sqlite3", "mcap"):
        return write_cloud_bag(folder / "run", frames, kind)
    return write_pioneer_bag(folder / "run.bag", frames, drive.groundtruth(), kind)


@pytest.mark.parametrize("kind", ["ros1", "bz2", "lz4", "sqlite3", "mcap"])
def test_every_storage_whole_and_cut_short(kind, drive, tmp_path, caplog):
    path = written(kind, tmp_path, drive)
    frames = list(Bag(path).frames())
    assert len(frames) == len(drive) and not caplog.text
    for frame, odometry in zip(frames, drive.odometry, strict=True):
        assert np.allclose(frame.T_odom_base, odometry) and np.allclose(frame.T_base_sensor, MOUNT)

    file = path
    if path.is_dir():
        (path / "metadata.yaml").unlink()
        assert len(list(Bag(path).frames())) == len(drive) and "metadata.yaml" in caplog.text
        file = next(path.iterdir())
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert 10 < len(list(Bag(path).frames())) < len(drive)
    assert "cut short" in caplog.text or "damaged" in caplog.text


def test_motion_capture_is_kept_apart(drive, tmp_path):
    captured = Bag(written("ros1", tmp_path, drive)).groundtruth()
    assert np.allclose(captured.poses, drive.groundtruth().poses)


def test_several_topics_are_listed(drive, tmp_path):
    path = write_cloud_bag(tmp_path / "run", list(drive.frames())[:3], topics=("/front", "/rear"))
    with pytest.raises(InputError, match="--topic one of /front, /rear"):
        Bag(path)
    assert list(Bag(path, "rear").streams) == ["/rear"]


@pytest.mark.parametrize("content", [b"", b"#ROSBAG V2.0\n\xff\xff\xff\xff", b"some text"])
def test_what_is_no_bag(content, tmp_path):
    (tmp_path / "a.bag").write_bytes(content)
    with pytest.raises(InputError, match="not a bag"):
        Bag(tmp_path / "a.bag")


def test_the_mount_from_the_floor(drive, tmp_path, flat_map_file, capsys):
    nominal = translation([0, 0, -0.26]) @ MOUNT
    nominal[:3, :3] = [[0, 0, 1], [-1, 0, 0], [0, -1, 0]]
    path = write_cloud_bag(
        tmp_path / "run",
        [replace(f, T_base_sensor=nominal) for f in Drive(drive.scene, drive.poses).frames()],
    )
    flags = ["--map", flat_map_file, "-o", tmp_path / "poses.txt", "--mount", "floor", "--planar"]
    assert run("localize", path, *flags) == 0
    printed = capsys.readouterr().err.split("floor: ")[1].split()[:7]
    assert np.allclose(
        np.array(printed, float), np.array(pose_text(MOUNT).split(), float), atol=0.01
    )
    assert is_near(read_trajectory(tmp_path / "poses.txt").poses[-1], drive.poses[-1] @ MOUNT)


def test_bags_of_other_tools(data):
    formats = data / "formats"
    for name in ("ros1_tf.bag", "ros2_tf_db3"):
        bag = BagFile(formats / name)
        assert {name: topic.messages for name, topic in bag.topics.items()} == {
            "/tf": 517,
            "/tf_static": 1,
        }
        assert sum(bool(bag.decode(record).transforms) for record in bag.records(["/tf"])) == 517
        with pytest.raises(InputError, match="no depth images or clouds"):
            Bag(formats / name)
    topics = BagFile(formats / "ros2_odom_tf.mcap").topics
    assert (topics["/odom"].messages, topics["/tf"].messages) == (2639, 5422)
    (frame,) = Bag(formats / "ros1_pointcloud2_organized.bag").frames()
    assert frame.data.shape == (640 * 480, 3) and 0.3 < np.nanmedian(frame.data[:, 2]) < 5


def test_real_frames_localize_from_bags_as_from_their_folder(xyz, xyz_frames, rpy_map, tmp_path):
    def localized(recording, *flags):
        start = f"--initial-pose={pose_text(start_of(xyz))}"
        assert (
            run("localize", recording, "--map", rpy_map, "-o", tmp_path / "out", start, *flags) == 0
        )
        return score(tmp_path / "out", xyz)

    from_folder = localized(xyz, "--odometry", xyz / "odometry.txt")
    truth = read_trajectory(xyz / "groundtruth.txt")
    falsified = Trajectory(truth.stamps, translation([3, 0, 0]) @ truth.poses[::-1])
    results = []
    for captured in (truth, falsified):
        results.append(localized(write_pioneer_bag(tmp_path / "run.bag", xyz_frames, captured)))
        (tmp_path / "run.bag").unlink()
    assert np.array_equal(results[0].estimate, results[1].estimate)
    for result in (results[0], localized(write_cloud_bag(tmp_path / "clouds", xyz_frames))):
        assert len(result.stamps) == len(from_folder.stamps)
        assert result.position_rmse() < from_folder.position_rmse() + 0.003
