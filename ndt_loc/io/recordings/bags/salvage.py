"""Reading a bag front to back, for as long as it makes sense.

rosbags needs the index at a file's end, which a recorder that was killed never wrote.
"""

import bz2
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
from rosbags.rosbag2.storage_mcap import decompress as decompress_mcap

ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
_LONGEST_RECORD = 2**31
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6


class Record(NamedTuple):
    topic: str
    kind: str  # as package/msg/Name
    nanoseconds: int  # when it was recorded
    data: bytes


def salvage(path: Path) -> Iterator[Record]:
    # Damage shows as whatever error the parser or a decompressor happens to raise first.
    with open(path, "rb") as file, suppress(Exception):
        magic = file.read(len(SQLITE_MAGIC))
        if magic.startswith(ROS1_MAGIC):
            file.seek(len(ROS1_MAGIC))
            yield from _ros1(file, {})
        elif magic.startswith(MCAP_MAGIC):
            file.seek(len(MCAP_MAGIC))
            yield from _mcap(file, {}, {})
        elif magic == SQLITE_MAGIC:
            yield from _sqlite(path)


def _sized(file: BinaryIO, code: str = "<I", whole: bool = True) -> bytes:
    (size,) = struct.unpack(code, file.read(struct.calcsize(code)))
    data = file.read(min(size, _LONGEST_RECORD))
    if whole and len(data) < size:
        raise EOFError
    return data


def _has_more(file: BinaryIO) -> bool:
    more = bool(file.read(1))
    file.seek(-int(more), 1)
    return more


def _fields(header: bytes) -> dict[bytes, bytes]:
    file, fields = BytesIO(header), {}
    while _has_more(file):
        name, _, value = _sized(file).partition(b"=")
        fields[name] = value
    return fields


def _ros1(file: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while _has_more(file):
        fields = _fields(_sized(file))
        data = _sized(file, whole=fields[b"op"] != _ROS1_CHUNK)
        if fields[b"op"] == _ROS1_CHUNK:
            unpack = {b"bz2": bz2.decompress, b"lz4": lz4.frame.decompress}
            yield from _ros1(BytesIO(unpack.get(fields[b"compression"], bytes)(data)), connections)
        elif fields[b"op"] == _ROS1_CONNECTION:
            kind = _fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[fields[b"conn"]] = fields[b"topic"].decode(), kind
        elif fields[b"op"] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield Record(*connections[fields[b"conn"]], seconds * 10**9 + nanoseconds, data)


def _mcap(
    file: BinaryIO, schemas: dict[bytes, str], channels: dict[bytes, tuple[str, str]]
) -> Iterator[Record]:
    while _has_more(file):
        opcode = file.read(1)[0]
        record = BytesIO(_sized(file, "<Q", whole=opcode != _MCAP_CHUNK))
        if opcode == _MCAP_CHUNK:
            size = struct.unpack("<QQQI", record.read(28))[2]
            compression, data = _sized(record).decode(), _sized(record, "<Q", whole=False)
            data = decompress_mcap(data, compression, size, 0) if compression else data
            yield from _mcap(BytesIO(data), schemas, channels)
        elif opcode == _MCAP_SCHEMA:
            key = record.read(2)
            schemas[key] = _sized(record).decode()
        elif opcode == _MCAP_CHANNEL:
            key, schema = record.read(2), record.read(2)
            channels[key] = _sized(record).decode(), schemas.get(schema, "")
        elif opcode == _MCAP_MESSAGE:
            key, _, nanoseconds, _ = struct.unpack("<2sIQQ", record.read(22))
            yield Record(*channels[key], nanoseconds, record.read())


def _sqlite(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # else a short file is refused outright
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        for topic, nanoseconds, data in database.execute(query):
            yield Record(topics[topic][0], topics[topic][1], nanoseconds, data)
