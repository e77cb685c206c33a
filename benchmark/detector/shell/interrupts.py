"""Holding back Ctrl-C and SIGTERM while something must not be left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class Interrupts:
    """Within it both signals raise KeyboardInterrupt, but not before a `held` block has ended."""

    def __init__(self) -> None:
        self._holding = self._pending = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        try:
            yield
        finally:
            pending, self._holding, self._pending = self._pending, False, False
        if pending:
            raise KeyboardInterrupt

    def _receive(self, *_: object) -> None:
        # A second signal gets through, in case the block itself hangs on a full pipe.
        if not self._holding or self._pending:
            raise KeyboardInterrupt
        self._pending = True
