"""numba's cache on disk, made so that a full disk or a damaged file costs only a compilation."""

import pickle
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


class _CheckedFiles(IndexDataCacheFile):
    """Entries with a checksum, which also say what they were compiled from.

    Damaged machine code would crash the process. And numba writes the index before the entry, so
    a failed write can leave the index pointing at the code of another signature or release.
    """

    def _origin(self, key: Hashable) -> Hashable:
        return key, self._source_stamp, numba.__version__

    def save(self, key: Hashable, data: object) -> None:
        packed = dumps((self._origin(key), data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: Hashable) -> object:
        entry = super().load(key)
        if entry is None:
            return None
        checksum, packed = entry
        if zlib.crc32(packed) != checksum:
            return None
        origin, data = pickle.loads(packed)
        return data if origin == self._origin(key) else None

    def _load_index(self) -> dict[Hashable, str]:
        try:
            return super()._load_index()
        except Exception:  # the next save replaces it
            return {}


class ForgivingCache(FunctionCache):
    """A function's cache. Damaged pickles raise errors of any class, so all are caught."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
