"""The saved form of models and results: built-in values and NumPy arrays, with a version.

A pickle names one public class and holds such a state. It refers to no other class of this
package, nor of pandas or formulaic, so it opens after any of them change.
"""

import os
import pickle
from collections.abc import Callable
from typing import IO, Any, Self, TypeVar

from truncreg.errors import DataError
from truncreg.inputs.packing import pack_index, pack_name, unpack_index, unpack_name  # noqa: F401
from truncreg.inputs.state import pack_design, pack_study, unpack_design, unpack_study  # noqa: F401
from truncreg.models.migrations import migrated

FORMAT_VERSION = 2
T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Make pickles name a class as ``truncreg.Name``, wherever it is defined."""
    cls.__module__ = "truncreg"
    return cls


class Saved:
    """Pickling, ``save`` and ``load`` through a plain, versioned state."""

    _state: Callable[[], dict[str, Any]]
    _restore: Callable[[dict[str, Any]], None]

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"This file has format version {state['format_version']}, and this release of "
                f"truncreg reads up to {FORMAT_VERSION}. Upgrade truncreg to open it."
            )
        self._restore(migrated(type(self).__name__, state))

    def _write(self, fname: str | os.PathLike[str] | IO[bytes]) -> None:
        content = pickle.dumps(self, protocol=4)
        if isinstance(fname, str | os.PathLike):
            with open(fname, "wb") as stream:
                stream.write(content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Open a file written by ``save``, in this release or any earlier one.

        The file is a pickle, and a pickle can run code. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
        """
        if isinstance(fname, str | os.PathLike):
            with open(fname, "rb") as stream:
                return cls.load(stream)
        loaded = pickle.load(fname)
        if not isinstance(loaded, cls):
            raise DataError(f"The file holds a {type(loaded).__name__}, not a {cls.__name__}.")
        return loaded
