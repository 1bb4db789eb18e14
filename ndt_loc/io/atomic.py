"""Writing a file so that a crash or a full disk leaves the previous one whole."""

import os
import secrets
from pathlib import Path

from ndt_loc.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, not after an hour's work, if the result could not be saved."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # a pipe or device cannot be replaced
        Path(path).write_bytes(data)
        return
    path = Path(path).resolve()  # through a symlink, replace the file and keep the link
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    finally:
        temporary.unlink(missing_ok=True)
