"""Which map ndt_mapper has in use, kept for a mapper that is respawned after it was killed."""

import json
import time
from contextlib import suppress
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.nodes.parameters import MapperNodeParameters
from ndt_loc.storage.atomic import write_atomically
from ndt_loc.storage.claim import Claim

HEARTBEAT = 20.0  # seconds between signs of life
_RESPAWN = 120.0  # seconds since the last one, beyond which a start is a new beginning


class RestartNote:
    """A node that stops in good order removes it. Without it a node still works, so a folder that
    cannot be written is no error."""

    def __init__(self, file: Path, parameters: MapperNodeParameters) -> None:
        self._file, self._claim = file, None
        self._started_with = [parameters.mapping, parameters.map_file, parameters.map_folder]
        with suppress(InputError, OSError):  # a namesake that is alive has not been killed
            file.parent.mkdir(parents=True, exist_ok=True)
            self._claim = Claim(file)

    def map_in_use(self) -> Path | None:
        """Of a node with these parameters that died a moment ago."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            note = json.loads(self._file.read_text())
            is_recent = abs(time.time() - self._file.stat().st_mtime) < _RESPAWN
            if self._claim and is_recent and note["started_with"] == self._started_with:
                return Path(note["in_use"])
        return None

    def write(self, in_use: Path) -> None:
        note = {"started_with": self._started_with, "in_use": str(in_use.absolute())}
        if self._claim:
            with suppress(InputError, OSError):
                write_atomically(self._file, json.dumps(note).encode())

    def touch(self) -> None:
        if self._claim:
            with suppress(OSError):
                self._file.touch()

    def remove(self) -> None:
        if self._claim:
            with suppress(OSError):
                self._file.unlink()

    def release(self) -> None:
        if self._claim:
            self._claim.release()
