"""Keeps compiled kernels on disk. Whatever goes wrong with a file is a miss, and never an error.

Numba's own cache has an index that processes overwrite for each other, and runs whatever bytes it
finds. Here each signature has one file, which is replaced atomically and starts with a checksum.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from torch_skl.mhn.atomic import atomic_write

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_VERSIONS = (sys.version, numba.__version__, np.__version__)


class KernelCache(NullCache):
    """The cache of one function, in the folder that numba chooses for it.

    ``fingerprint`` returns all that the machine code is made from. It enters the checksum, so a
    file of an older source is a miss too.
    """

    def __init__(self, function: Callable[..., Any], fingerprint: Callable[[], bytes]) -> None:
        self._codec = CompileResultCacheImpl(function)
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._fingerprint = fingerprint

    @property
    def cache_path(self) -> str:
        return self._codec.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context).read_bytes()
        except OSError:
            return None
        payload = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] != self._checksum(payload):
            return None
        # Machine code needs only the runtime. Numba would import its whole compiler here.
        rtsys.initialize(context)
        try:
            return self._codec.rebuild(context, pickle.loads(payload))
        except (ImportError, AttributeError):  # It names a class that has since moved.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._codec.check_cachable(compiled):
            return
        payload = dumps(self._codec.reduce(compiled))
        with suppress(OSError):
            self._codec.locator.ensure_cache_path()
            with atomic_write(self._path(signature, compiled.target_context)) as file:
                file.write(self._checksum(payload) + payload)

    def _path(self, signature: Any, context: Any) -> Path:
        key = (_describe(signature), context.codegen().magic_tuple(), _VERSIONS)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return Path(self.cache_path, f"{self._name}.{digest[:16]}.kernel")

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint() + payload).digest()


def _describe(kind: Any) -> Any:
    """Spell out a numba type. The name of a record's type leaves out its module and its fields."""
    if isinstance(kind, tuple):
        return [_describe(part) for part in kind]
    record = getattr(kind, "instance_class", None)
    return (
        str(kind),
        getattr(record, "__module__", None),
        getattr(record, "_fields", None),
        _describe(tuple(getattr(kind, "types", ()))),
    )
