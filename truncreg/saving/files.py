"""Pickles that hold a public class's name and a plain state with a version.

They refer to no class of this package, nor of pandas or formulaic, so they open after any of
those change.
"""

import io
import os
import pickle
from typing import IO, Any, ClassVar, Self, SupportsIndex

from truncreg.errors import DataError
from truncreg.saving.atomic import write_whole
from truncreg.saving.migrations import migrated
from truncreg.saving.state import State

FORMAT_VERSION = 3


def _reopen(name: str) -> "Saved":
    """Return an empty model or result of a public class, for a pickle to fill."""
    if name not in Saved._public:
        raise DataError(f"This release of truncreg has no {name}. Upgrade truncreg to open it.")
    return object.__new__(Saved._public[name])


_reopen.__module__ = "truncreg"  # files name it there, wherever it is defined


class Saved:
    """A model or a result that is pickled through its state."""

    _public: ClassVar[dict[str, type["Saved"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("truncreg."):
            Saved._public[cls.__name__] = cls

    def _state(self) -> State:
        raise NotImplementedError

    def _restore(self, state: State) -> None:
        raise NotImplementedError

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        name = type(self).__name__
        if Saved._public.get(name) is not type(self):  # a caller's own subclass
            return super().__reduce_ex__(protocol)
        return _reopen, (name,), self.__getstate__()

    def __getstate__(self) -> State:
        return {"format_version": FORMAT_VERSION, **self._state()}

    def __setstate__(self, state: State) -> None:
        if state["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"This file has format version {state['format_version']}, and this release of "
                f"truncreg reads up to {FORMAT_VERSION}. Upgrade truncreg to open it."
            )
        ours = next(cls for cls in type(self).__mro__ if cls in Saved._public.values())
        self._restore(migrated(ours.__name__, state))

    def _write(self, fname: str | os.PathLike[str] | IO[bytes]) -> None:
        content = pickle.dumps(self, protocol=4)
        if isinstance(fname, str | os.PathLike):
            write_whole(fname, content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Open a file written by ``save``, in this release or any earlier one.

        The file is a pickle, and a pickle can run code. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file

        Raises
        ------
        DataError
            If the file is cut short, holds something else, or comes from a later release.
        """
        if isinstance(fname, str | os.PathLike):
            with open(fname, "rb") as stream:
                return cls.load(stream)
        loaded = _unpickled(fname)
        if not isinstance(loaded, cls):
            held = type(loaded).__name__
            remedy = f" Open it with {held}.load." if isinstance(loaded, Saved) else ""
            raise DataError(f"The file holds a {held}, not a {cls.__name__}.{remedy}")
        return loaded


def _unpickled(stream: IO[bytes]) -> object:
    if isinstance(stream, io.TextIOBase) or not hasattr(stream, "read"):
        raise TypeError("load needs a path, or a file that was opened with mode 'rb'.")
    name = getattr(stream, "name", None)
    file = f"The file {name!r}" if isinstance(name, str) else "The file"
    try:
        return pickle.load(stream)
    except (DataError, OSError, Warning):
        raise
    except Exception as error:  # bytes that are no pickle can raise anything
        raise DataError(
            f"{file} cannot be read as a saved result. It is empty, cut short or damaged, or was "
            "not written by save(). Copy it again from its source, or fit and save again."
        ) from error
