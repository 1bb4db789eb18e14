"""The topics and messages of a ROS 1, sqlite3 or MCAP bag. No ROS is needed."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ndt_loc.errors import InputError
from ndt_loc.io.bag_salvage import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC, Record, salvage
from ndt_loc.io.files import about, in_natural_order, read_bytes
from ndt_loc.io.messages import Message

log = logging.getLogger(__name__)
TF = "tf2_msgs/msg/TFMessage"
_SUFFIXES = (".bag", ".db3", ".mcap")


class Topic(NamedTuple):
    kind: str
    messages: int


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").exists() or bool(_files_in(path))
    with about(path):
        magic = read_bytes(path, len(SQLITE_MAGIC))
    return path.suffix in _SUFFIXES or magic.startswith((ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC))


def _files_in(folder: Path) -> list[Path]:
    return in_natural_order(path for path in folder.iterdir() if path.suffix in _SUFFIXES[1:])


@cache
def _types(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _modern(kind: str) -> str:
    return TF if kind == "tf/msg/tfMessage" else kind  # the same single field


class _Part:
    """A file, or a folder with its metadata. Without an index, it is read front to back."""

    def __init__(self, path: Path, ros1: bool) -> None:
        self._path, self._reader = path, rosbag1.Reader if ros1 else rosbag2.Reader
        self.counts = Counter[tuple[str, str]]()
        try:
            with self._reader(path) as reader:
                for connection in reader.connections:
                    self.counts[connection.topic, connection.msgtype] += connection.msgcount
            self.indexed = True
        except Exception:  # rosbags passes on the errors of struct, sqlite and the decompressors
            self.indexed = False
            self.counts = Counter(record[:2] for record in (() if path.is_dir() else salvage(path)))

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if not self.indexed:
            yield from (record for record in salvage(self._path) if record.topic in topics)
            return
        try:
            with self._reader(self._path) as reader:
                wanted = [
                    connection for connection in reader.connections if connection.topic in topics
                ]
                for connection, nanoseconds, data in reader.messages(wanted) if wanted else ():
                    yield Record(connection.topic, connection.msgtype, nanoseconds, data)
        except Exception as error:
            log.warning("%s is damaged (%s): using what came before", self._path, error)


class BagFile:
    def __init__(self, path: Path) -> None:
        self._ros1 = path.is_file() and read_bytes(path, len(ROS1_MAGIC)) == ROS1_MAGIC
        self._parts = [_Part(path, self._ros1)]
        if path.is_dir() and not self._parts[0].indexed:
            log.warning("%s has no usable metadata.yaml: reading its files by themselves", path)
            self._parts = [_Part(file, False) for file in _files_in(path)]
        counts = sum((part.counts for part in self._parts), Counter[tuple[str, str]]())
        if not counts:
            raise InputError(f"{path} is not a bag, or holds no readable message")
        if not all(part.indexed for part in self._parts):
            log.warning("%s was cut short or has no index: using what can be read", path)
        self.topics = {name: Topic(_modern(kind), n) for (name, kind), n in sorted(counts.items())}

    def named(self, kind: str) -> list[str]:
        return [name for name, topic in self.topics.items() if topic.kind == kind]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for part in self._parts:
            yield from part.records(topics)

    def decode(self, record: Record) -> Message:
        types = _types(self._ros1)
        try:
            decode = types.deserialize_ros1 if self._ros1 else types.deserialize_cdr
            return decode(record.data, _modern(record.kind))
        except Exception as error:
            raise InputError(f"a message on {record.topic} cannot be decoded") from error

    def first(self, topic: str) -> Message:
        for record in self.records([topic]):
            return self.decode(record)
        raise InputError(f"no message on {topic} can be read")
