"""One run of `mtsad detect`: rows in, answers out, and the stream's state kept."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from mtsad.benchmark.detector.running.answers import Answers
from mtsad.benchmark.detector.running.events import Events, summary
from mtsad.benchmark.detector.running.fitted import Fitted
from mtsad.benchmark.detector.running.stream import Stream
from mtsad.benchmark.detector.saving.position_file import read_position, write_position
from mtsad.benchmark.detector.shell.interrupts import Interrupts
from mtsad.benchmark.detector.shell.output import Output
from mtsad.benchmark.detector.shell.plot import Plot
from mtsad.datamodules.errors import DataError
from mtsad.datamodules.tables import ReadOptions
from mtsad.datamodules.tables.later import Notes, Rows, oldest_first, rows_of, rows_of_stream
from mtsad.datamodules.tables.later.rows import runs_backwards

STANDARD_INPUT = "-"
_MOST_EVENTS = 200
_SAVING_SECONDS = 60
_ROWS_TO_SEE_ORDER = 6


class Detection:
    def __init__(
        self,
        fitted: Fitted,
        notes: Notes,
        options: ReadOptions,
        out: Path | None,
        plot: Path | None,
        state: Path | None,
    ) -> None:
        position = read_position(state, fitted) if state and state.exists() else None
        self._stream, self._state = Stream(fitted, notes, position, goes_on=True), state
        self._options = options
        self._output = Output(
            out, fitted.record, fitted.record.is_grouped(options), append=position is not None
        )
        self._plot = None if plot is None else Plot(plot)
        self._events = Events(_MOST_EVENTS)
        # The first row saves it too, so that a path which cannot be written shows at once.
        self._saved_at = -math.inf
        self._summary_file = sys.stderr if out is None else sys.stdout

    def run(self, source: str) -> None:
        """However it ends, the state saved is that after the last row written."""
        is_whole = True
        with Interrupts() as interrupts, closing(self._output):
            try:
                for rows in self._blocks(source):
                    with interrupts.held():
                        is_whole = False
                        answers = self._stream.answer(rows)
                        is_whole = True
                        self._take(answers)
            finally:
                if self._events.rows > self._events.unscored:
                    with interrupts.held():
                        self._finish(is_whole)
        if self._events.rows == self._events.unscored:
            name = "Standard input" if source == STANDARD_INPUT else source
            raise DataError(f"{name} has no row that can be scored. Check it, and --separator.")

    def _blocks(self, source: str) -> Iterator[Rows]:
        if source == STANDARD_INPUT or Path(source).is_fifo():
            yield from self._arriving(source)
            return
        blocks, is_turned = oldest_first(rows_of(self._stream.expected, source, self._options))
        if is_turned:
            self._stream.notes.say(f"{source} runs newest first, and is answered oldest first.")
        yield from blocks

    def _arriving(self, source: str) -> Iterator[Rows]:
        is_standard = source == STANDARD_INPUT
        name = "Standard input" if is_standard else source
        stamps: list[Any] = []
        with nullcontext(sys.stdin.buffer) if is_standard else Path(source).open("rb") as binary:
            for rows in rows_of_stream(self._stream.expected, binary, self._options, name):
                if room := _ROWS_TO_SEE_ORDER - len(stamps):
                    stamps += list(rows.stamps[:room])
                    if len(stamps) == _ROWS_TO_SEE_ORDER and runs_backwards(np.array(stamps)):
                        raise DataError(
                            f"{name} runs newest first, so its rows cannot be scored as they "
                            "arrive. Give it by its path."
                        )
                yield rows

    def _take(self, answers: Answers) -> None:
        self._events.add(answers)
        if self._plot is not None:
            self._plot.add(answers)
        self._output.write(answers)
        # Also along the way, since a power cut sends no signal.
        if time.monotonic() - self._saved_at > _SAVING_SECONDS:
            self._save_state()

    def _save_state(self) -> None:
        if self._state is not None:
            write_position(self._state, self._stream.fitted, self._stream.position())
        self._saved_at = time.monotonic()

    def _finish(self, is_whole: bool) -> None:
        if is_whole:
            self._save_state()
        record = self._stream.fitted.record
        if self._plot is not None:
            self._plot.save(self._events.kept(), record.sensors, record.threshold)
        print(summary(self._events, record.sensors, record.threshold), file=self._summary_file)
