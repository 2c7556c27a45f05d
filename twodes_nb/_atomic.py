"""Replace a file in one step, so that a kill never leaves half of one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def writable(name: str, path: PathLike) -> Path:
    """The resolved path, checked before any work is spent on its content."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{name}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"{name}: {target} is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"{name}: the folder {target.parent} is not writable")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft path to write. It takes the place of `path` once the block has succeeded."""
    target = writable("path", path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
