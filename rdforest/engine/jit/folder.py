"""Where compiled code is kept."""

import atexit
import hashlib
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numba
import platformdirs


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


@cache
def cache_folder() -> Path:
    """A folder for this version of the kernels: numba misses changes to a function's callees."""
    root = Path(os.environ.get("RDFOREST_CACHE") or platformdirs.user_cache_dir("rdforest"))
    engine = Path(__file__).parents[1]
    files = sorted(path for part in ("jit", "kernels") for path in (engine / part).glob("*.py"))
    sources = b"".join(path.read_bytes() for path in files)
    folder = root.absolute() / digest(sources + numba.__version__.encode())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="rdforest-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
