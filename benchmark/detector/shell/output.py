"""Answers as CSV, flushed as they come."""

import csv
import io
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from mtsad.benchmark.detector.running.answers import Answer
from mtsad.benchmark.safety.escaping import spreadsheet_safe
from mtsad.datamodules.tables import parse_number


class Output:
    """To a file or to standard output. The file is opened only when there is a row for it."""

    def __init__(self, path: Path | None, suspects: Sequence[str], append: bool) -> None:
        self._path, self._append = path, append
        self._columns = ["time", "score", "alarm", *suspects]
        self._file: TextIO | None = None

    def write(self, answers: Iterable[Answer]) -> None:
        self._file = self._file or self._open()
        csv.writer(self._file, lineterminator="\n").writerows(map(self._cells, answers))
        self._file.flush()

    def close(self) -> None:
        if self._file is not None and self._path is not None:
            self._file.close()

    def _open(self) -> TextIO:
        file: TextIO = sys.stdout
        if self._path is not None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            goes_on = self._append and self._path.is_file() and self._path.stat().st_size > 0
            file = self._path.open("a" if goes_on else "w", encoding="utf-8", newline="")
            if goes_on:
                return file
        elif isinstance(file, io.TextIOWrapper) and file.encoding.lower() != "utf-8":
            file.reconfigure(encoding="utf-8")
        file.write(",".join(self._columns) + "\n")
        return file

    def _cells(self, answer: Answer) -> list[str]:
        time = spreadsheet_safe(answer.time)
        if time != answer.time and parse_number(answer.time) is not None:
            time = answer.time
        if math.isnan(answer.score):
            return [time, *[""] * (len(self._columns) - 1)]
        suspects = map(spreadsheet_safe, answer.suspects)
        return [time, repr(answer.score), str(int(answer.alarm)), *suspects]
