"""The topics and messages of a ROS 1, sqlite3 or MCAP bag. No ROS is needed."""

import heapq
import logging
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ndt_loc.errors import InputError
from ndt_loc.io.recordings.bags.part import Part, storage_of
from ndt_loc.io.recordings.bags.salvage import Record
from ndt_loc.io.ros_data.messages import Message
from ndt_loc.io.tables.text import read_yaml
from ndt_loc.storage.files import in_natural_order

log = logging.getLogger(__name__)
TF = "tf2_msgs/msg/TFMessage"
_ROS1_SUFFIXES = (".bag", ".bag.active")
_ROS2_SUFFIXES = (".db3", ".mcap")
_LONGEST_PAUSE = 10 * 10**9  # nanoseconds between the parts of one recording


class Topic(NamedTuple):
    kind: str
    messages: int


def is_bag(path: Path) -> bool:
    if path.is_dir():
        is_tum = (path / "depth.txt").exists()  # which may hold the bag that it was made from
        return (path / "metadata.yaml").exists() or (not is_tum and bool(_files_in(path)))
    return bool(storage_of(path)) or _plain_name(path).endswith(_ROS1_SUFFIXES + _ROS2_SUFFIXES)


def _plain_name(path: PurePath) -> str:
    return path.name.removesuffix(".zstd").removesuffix(".zst")


def _files_in(folder: Path) -> list[Path]:
    """A file that was being compressed is there twice, and only the plain one is whole."""
    files = {_plain_name(path): path for path in sorted(folder.iterdir(), reverse=True)}
    for suffixes in (_ROS2_SUFFIXES, _ROS1_SUFFIXES):
        if found := [path for name, path in files.items() if name.endswith(suffixes)]:
            return in_natural_order(path for path in found if path.is_file())
    return []


def _listed_files(folder: Path) -> list[Path]:
    """Only the list of files is taken from metadata.yaml. The rest is in the files themselves,
    and after a conversion or a reindex the two often differ."""
    files = {_plain_name(path): path for path in _files_in(folder)}
    try:
        listing = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        names = dict.fromkeys(_plain_name(PurePath(n)) for n in listing["relative_file_paths"])
    except (InputError, KeyError, TypeError):
        names = {}
    if not names.keys() & files.keys():
        if any(name.endswith(_ROS2_SUFFIXES) for name in files):
            log.warning("%s has no usable metadata.yaml: reading its files by themselves", folder)
        return list(files.values())
    if missing := [name for name in names if name not in files]:
        log.warning("%s lacks %s: using its other files", folder, ", ".join(missing))
    return [files[name] for name in names if name in files]


@cache
def _types(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _modern(kind: str) -> str:
    return TF if kind == "tf/msg/tfMessage" else kind  # the same single field


def _runs_of(parts: list[Part]) -> list[list[Part]]:
    """ROS 1 bags in order of time. Those that were recorded side by side make one run."""
    runs, end = list[list[Part]](), 0
    for part in sorted((part for part in parts if part.counts), key=lambda part: part.start):
        if runs and part.start - end > _LONGEST_PAUSE:
            log.warning(
                "%s begins %.0f s after the bag before it: is it of the same recording?",
                *(part.path, (part.start - end) / 1e9),
            )
        if not runs or part.start > end:
            runs.append([])
        runs[-1].append(part)
        end = max(end, part.end)
    return runs


class BagFile:
    def __init__(self, path: Path) -> None:
        parts = [Part(file) for file in (_listed_files(path) if path.is_dir() else [path])]
        counts = sum((part.counts for part in parts), Counter[tuple[str, str]]())
        if not counts:
            raise InputError(f"{path} is not a bag, or holds no readable message")
        for part in parts:
            if not part.indexed:
                log.warning("%s was cut short or has no index: using what can be read", part.path)
        self._ros1 = any(part.ros1 for part in parts)
        self._runs = _runs_of(parts) if self._ros1 else [[part] for part in parts]
        self._firsts: dict[str, Message] = {}
        self.topics = {name: Topic(_modern(kind), n) for (name, kind), n in sorted(counts.items())}

    def named(self, kind: str) -> list[str]:
        return [name for name, topic in self.topics.items() if topic.kind == kind]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for run in self._runs:
            streams = (part.records(topics) for part in run)
            yield from heapq.merge(*streams, key=lambda record: record.nanoseconds)

    def decode(self, record: Record) -> Message:
        types = _types(self._ros1)
        try:
            decode = types.deserialize_ros1 if self._ros1 else types.deserialize_cdr
            return decode(record.data, _modern(record.kind))
        except Exception as error:
            raise InputError(f"a message on {record.topic} cannot be decoded") from error

    def first(self, topic: str) -> Message:
        if topic not in self._firsts:
            if (record := next(self.records([topic]), None)) is None:
                raise InputError(f"no message on {topic} can be read")
            self._firsts[topic] = self.decode(record)
        return self._firsts[topic]
