"""Where compiled code is kept from one run to the next."""

import os
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path


@cache
def cache_home() -> Path | None:
    """The user's cache folder or, failing that, a private temporary one. None if neither can be
    written."""
    choices: list[Callable[[], Path]] = [_users_own, _private_temporary]
    for choice in choices:
        try:
            home = choice()
            (home / "cdrom").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / "cdrom").close()
        except (OSError, RuntimeError):  # the second is for a user with no home at all
            continue
        return home
    return None


def _users_own() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()


def _private_temporary() -> Path:
    """What is cached gets run, so no other user may be able to write there."""
    folder = Path(tempfile.gettempdir(), f"cdrom-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if status.st_uid != os.getuid() or shared or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(f"{folder} is not private")
    return folder
