"""One file of a bag, which may be compressed as a whole or message by message."""

import logging
import shutil
import sys
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from rosbags import rosbag1, rosbag2

from ndt_loc.errors import InputError
from ndt_loc.io.recordings.bags.salvage import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC, Record, salvage
from ndt_loc.storage.files import about, read_bytes

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd  # which rosbags brings

log = logging.getLogger(__name__)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # with which no CDR message begins
_SUFFIX_OF = {ROS1_MAGIC: ".bag", MCAP_MAGIC: ".mcap", SQLITE_MAGIC: ".db3"}
_BLOCK = 1 << 16  # bytes: of a file that was cut short, the last block is lost


def storage_of(path: Path) -> str | None:
    """The suffix that belongs to its content."""
    with about(path):
        start = read_bytes(path, len(SQLITE_MAGIC))
    return next((suffix for magic, suffix in _SUFFIX_OF.items() if start.startswith(magic)), None)


class Part:
    """Without an index, it is read front to back."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with about(path):
            packed = read_bytes(path, len(_ZSTD_MAGIC)) == _ZSTD_MAGIC
        self._file = self._unpacked() if packed else path
        self.ros1 = storage_of(self._file) == ".bag"
        self._reader = rosbag1.Reader if self.ros1 else rosbag2.Reader
        self.counts = Counter[tuple[str, str]]()
        self.start, self.end = 2**63, 0  # nanoseconds
        try:
            with self._reader(self._file) as reader:
                for connection in reader.connections:
                    self.counts[connection.topic, connection.msgtype] += connection.msgcount
                self.start, self.end = reader.start_time, reader.end_time - 1
            self.indexed = True
        except Exception:  # rosbags passes on the errors of struct, sqlite and the decompressors
            self.indexed = False
            self.counts.clear()
            for topic, kind, nanoseconds, _ in salvage(self._file):
                self.counts[topic, kind] += 1
                self.start, self.end = min(self.start, nanoseconds), max(self.end, nanoseconds)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if not any(topic in topics for topic, _ in self.counts):
            return
        try:
            for record in self._stored(topics):
                packed = not self.ros1 and record.data[:4] == _ZSTD_MAGIC
                yield record._replace(data=zstd.decompress(record.data)) if packed else record
        except Exception as error:
            log.warning("%s is damaged (%s): using what came before", self.path, error)

    def _stored(self, topics: Collection[str]) -> Iterator[Record]:
        if not self.indexed:
            yield from (record for record in salvage(self._file) if record.topic in topics)
            return
        with self._reader(self._file) as reader:
            wanted = [connection for connection in reader.connections if connection.topic in topics]
            for connection, nanoseconds, data in reader.messages(wanted):
                yield Record(connection.topic, connection.msgtype, nanoseconds, data)

    def _unpacked(self) -> Path:
        """A temporary copy, which lives as long as this part does."""
        try:
            folder = Path(tempfile.mkdtemp(prefix="ndt_loc_"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with zstd.open(self.path, "rb") as packed, open(folder / "part", "wb") as plain:
                shutil.copyfileobj(packed, plain, _BLOCK)
        except (EOFError, zstd.ZstdError) as error:
            log.warning("%s is damaged (zstd: %s): using what came before", self.path, error)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be unpacked ({error.strerror}): set TMPDIR to a folder "
                "with room for it, or unpack it with zstd -d"
            ) from error
        file = folder / "part"
        return file.rename(file.with_suffix(storage_of(file) or ""))
