"""Write a file whole, or leave the old one as it was."""

import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at a path, or behind a link, and keep its permissions."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old is not None and not stat.S_ISREG(old.st_mode):  # a pipe or a device
        Path(path).write_bytes(content)
        return
    if old is not None:
        os.close(os.open(path, os.O_WRONLY))  # a rename alone would override write protection
    try:
        _replace(Path(os.path.realpath(path)), content, old)
    except OSError as error:
        reason = error.strerror or str(error)
        if isinstance(error, PermissionError):
            reason += " (saving writes a new file in the same folder, and then renames it)"
        raise OSError(error.errno, reason, os.fspath(path)) from None  # not the draft's name


def _replace(target: Path, content: bytes, old: os.stat_result | None) -> None:
    draft = target.with_name(f".truncreg-{uuid.uuid4().hex}.tmp")
    mode = 0o666 if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            _copy_access(old, draft)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Give the draft the old file's group, owner and mode, as far as the system allows."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
