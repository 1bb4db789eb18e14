"""Bags that are split, compressed, or at odds with their metadata."""

import gc
import tempfile

import numpy as np
import pytest
import yaml
from bag_writing import BagWriter, writing
from rosbags import rosbag2

from ndt_loc.io.recordings.bags import part as bag_part
from ndt_loc.io.recordings.bags.file import BagFile, is_bag

QOS = (
    "- {history: 3, depth: 0, reliability: 1, durability: 2, deadline: {sec: 0, nsec: 0}, "
    "lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, "
    "avoid_ros_namespace_conventions: false}"
)


def fill(bag, stamps, topic="/odom"):
    for stamp in stamps:
        bag.odometry(topic, stamp, "odom", "base_link", np.eye(4))


def split_bag(folder, storage, mode):
    """Stamps 1 to 6 in two parts, with metadata that lists both."""
    folder.mkdir()
    for number, stamps in ((9, (1, 2, 3)), (10, (4, 5, 6))):
        source = folder.with_name(f"run_{number}")
        writer = rosbag2.Writer(source, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if mode:
            writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
        with writer:
            fill(BagWriter(writer, False), stamps)
        for path in source.iterdir():
            path.replace(folder / path.name)
    metadata = yaml.safe_load((folder / "metadata.yaml").read_text())
    listing = metadata["rosbag2_bagfile_information"]
    listing["relative_file_paths"].insert(0, listing["relative_file_paths"][0].replace("10", "9"))
    listing["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"] = QOS
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return folder


def stamps_in(path):
    bag = BagFile(path)
    stamps = [bag.decode(record).header.stamp.sec for record in bag.records(bag.topics)]
    assert is_bag(path) and len(stamps) == sum(topic.messages for topic in bag.topics.values())
    return stamps


@pytest.mark.parametrize("mode", [None, "FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_split_bags_with_other_qos_without_metadata_and_in_parts(tmp_path, storage, mode, caplog):
    folder = split_bag(tmp_path / "run", storage, mode)
    assert stamps_in(folder) == [1, 2, 3, 4, 5, 6] and not caplog.text
    (folder / "metadata.yaml").rename(tmp_path / "metadata.yaml")
    assert stamps_in(folder) == [1, 2, 3, 4, 5, 6]
    assert stamps_in(last := next(folder.glob("run_10*"))) == [4, 5, 6]
    (tmp_path / "metadata.yaml").rename(folder / "metadata.yaml")
    last.unlink()
    assert stamps_in(folder) == [1, 2, 3] and "lacks run_10" in caplog.text


def test_each_part_is_unpacked_once_and_removed(tmp_path, monkeypatch):
    folder, opened, unpack = split_bag(tmp_path / "run", "MCAP", "FILE"), [], bag_part.zstd.open
    monkeypatch.setattr(bag_part.zstd, "open", lambda *a: opened.append(a[0].name) or unpack(*a))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    bag = BagFile(folder)
    assert bag.first("/odom") is bag.first("/odom") and len(list(bag.records(["/odom"]))) == 6
    assert opened == ["run_9.mcap.zstd", "run_10.mcap.zstd"] and any(tmp_path.glob("ndt_loc_*"))
    del bag
    gc.collect()
    assert not any(tmp_path.glob("ndt_loc_*"))


def test_a_folder_of_ros1_bags_is_one_recording(tmp_path, caplog):
    parts = {"b.bag": (1, 2), "a.bag": (3, 5, 7), "other.bag": (4, 6), "c.bag.active": (8,)}
    for name, stamps in parts.items():
        with writing(tmp_path / name, "lz4") as bag:
            fill(bag, stamps, "/pose" if name == "other.bag" else "/odom")
    assert stamps_in(tmp_path) == [1, 2, 3, 4, 5, 6, 7, 8] and not caplog.text
    with writing(tmp_path / "next_day.bag", "ros1") as bag:
        fill(bag, [90_000])
    assert len(stamps_in(tmp_path)) == 9 and "same recording?" in caplog.text
    (tmp_path / "depth.txt").touch()
    assert not is_bag(tmp_path)
