"""One writer for a map's file. Two would each save their own drive over the other's."""

import fcntl
import glob
import os
import struct
import weakref
import zlib
from contextlib import suppress
from pathlib import Path

from ndt_loc.errors import InputError

_FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length and pid, as Linux has them


class Claim:
    """A save replaces the file, so the lock is on a byte of its folder that stands for its name.
    That leaves nothing on the disk, and ends with the process, however that ends."""

    def __init__(self, path: Path) -> None:
        self.path, self._release = path.resolve(), lambda: None
        with suppress(OSError, AttributeError):  # no folder yet, or a system with no such locks
            folder = os.open(self.path.parent, os.O_RDONLY)
            self._release = weakref.finalize(self, os.close, folder)
            byte = os.SEEK_SET, zlib.crc32(os.fsencode(self.path.name)), 1, 0
            # A folder takes only shared locks. So take one, and ask if anybody else has.
            fcntl.fcntl(folder, fcntl.F_OFD_SETLK, _FLOCK.pack(fcntl.F_RDLCK, *byte))
            other = fcntl.fcntl(folder, fcntl.F_OFD_GETLK, _FLOCK.pack(fcntl.F_WRLCK, *byte))
            if _FLOCK.unpack(other)[0] != fcntl.F_UNLCK:
                self.release()
                raise InputError(
                    f"another mapper is writing {path}: stop it first, or give another file"
                )
            for draft in self.path.parent.glob(f".{glob.escape(self.path.name[:50])}.????????.tmp"):
                draft.unlink()  # of a writer that was killed

    def release(self) -> None:
        self._release()

    def __enter__(self) -> "Claim":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
