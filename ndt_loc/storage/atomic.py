"""The one way in which files are written.

A crash or a full disk leaves the old file whole. A file of another kind is never replaced, and the
last version of a costly one is kept beside it: that of home.ndt as home.previous.ndt.
"""

import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.storage.file_kinds import HEAD_SIZE, Kind, kind_of

PREVIOUS = "previous"


def check_writable(path: str | os.PathLike[str], kind: Kind | None = None) -> None:
    """Fail now, not after an hour's work, if the result could not be saved."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    needed = [path] if path.exists() else []
    if not _is_stream(path):
        needed.append(path.resolve().parent)
    if not all(os.access(entry, os.W_OK) for entry in needed):
        raise InputError(f"cannot write {path}: permission denied")
    if kind and (found := kind_at(path)) not in (kind, None):
        what = f"not {kind.value}" if found is Kind.OTHER else found.value
        raise InputError(
            f"cannot write {path}: the file there is {what}. Remove it, or give another name"
        )


def kind_at(path: Path) -> Kind | None:
    """None where there is nothing to lose."""
    if not path.is_file():
        return None
    with open(path, "rb") as file:
        head = file.read(HEAD_SIZE)
    return kind_of(head) if head else None


def previous_version(path: Path) -> Path:
    """Where the file that is now at `path` goes when it is replaced."""
    path = path.resolve() if path.is_symlink() else path
    replaceable = kind_at(path), None
    return next(
        name
        for name in _labelled(path, PREVIOUS)
        if not name.exists() or (name.is_file() and kind_at(name) in replaceable)
    )


def unused_name(path: Path, label: str) -> Path:
    """The first of home.label.ndt, home.label1.ndt and so on that is free."""
    return next(name for name in _labelled(path, label) if not name.exists())


def write_atomically(path: str | os.PathLike[str], data: bytes, keep: bool = True) -> Path | None:
    """Returns where the last version went, if one was kept."""
    path, kind, kept = Path(path), kind_of(data), None
    check_writable(path, kind)
    try:
        if _is_stream(path):
            path.write_bytes(data)
            return None
        target = path.resolve()  # through a symlink, replace the file and keep the link
        with _replacing(target) as temporary:
            with open(temporary, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            if keep and kind.is_costly and kind_at(target) and not holds(target, data):
                _duplicate(target, kept := previous_version(path))
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    return kept


def holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


class Drafts:
    """Writes work in progress. A draft replaces the draft before it, so the version that is kept
    stays the one from before the work began."""

    def __init__(self) -> None:
        self._written: dict[Path, tuple[int, ...]] = {}

    def write(self, path: Path, data: bytes) -> Path | None:
        if holds(path, data):  # it is no draft of ours for being the same
            return None
        is_draft = path.exists() and self._written.get(path.resolve()) == _identity(path)
        kept = write_atomically(path, data, keep=not is_draft)
        self._written[path.resolve()] = _identity(path)
        return kept


def _identity(path: Path) -> tuple[int, ...]:
    facts = path.stat()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which cannot be replaced."""
    return path.exists() and not path.is_file()


def _labelled(path: Path, label: str) -> Iterator[Path]:
    return (path.with_stem(f"{path.stem}.{label}{n or ''}") for n in itertools.count())


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _duplicate(path: Path, copy: Path) -> None:
    """Not by renaming, which would leave a moment with no file at `path`."""
    with _replacing(copy) as temporary:
        try:
            os.link(path, temporary)
        except OSError:  # FAT has no links
            shutil.copy2(path, temporary)
