"""Hear the warnings of a user's own function, whichever library gives them, one thread at a time.

The filters are left as they are, so what they ignore is not heard.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from truncreg.errors import held_warnings

_LOCK = threading.Lock()
_LISTENERS: dict[int, list[str]] = {}  # by thread


class _Relay:
    """Stands in for ``warnings.showwarning``, and passes on what other threads say."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Warning | str, *details: object, **named: object) -> None:
        heard = _LISTENERS.get(threading.get_ident())
        if heard is None:
            self.show(message, *details, **named)
        else:
            heard.append(str(message))
            _forget_repeats()


def _forget_repeats() -> None:
    """By default Python shows a line's warning once, but each sample's must count."""
    warnings._filters_mutated()  # type: ignore[attr-defined]


@contextmanager
def all_warnings() -> Iterator[list[str]]:
    """Gather the texts of this thread's warnings within a ``with`` block, and show none."""
    thread = threading.get_ident()
    outer = _LISTENERS.get(thread)
    with held_warnings() as heard:
        with _LOCK:
            _LISTENERS[thread] = heard
            if not isinstance(warnings.showwarning, _Relay):
                warnings.showwarning = _Relay(warnings.showwarning)
        _forget_repeats()
        try:
            yield heard
        finally:
            with _LOCK:
                del _LISTENERS[thread]
                if outer is not None:
                    _LISTENERS[thread] = outer
                if not _LISTENERS and isinstance(warnings.showwarning, _Relay):
                    warnings.showwarning = warnings.showwarning.show
