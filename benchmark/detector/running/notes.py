"""Telling the user about oddities in the input, without flooding them on a long stream."""

import warnings
from collections import Counter
from collections.abc import Callable


def warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)


def brief(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"


class Notes:
    def __init__(self, say: Callable[[str], None] = warn) -> None:
        self.say = say
        self._counts: Counter[str] = Counter()

    def recurring(self, kind: str, text: str) -> None:
        """Said the first time of its kind, then the 10th, the 100th and so on."""
        self._counts[kind] += 1
        count = self._counts[kind]
        if str(count).rstrip("0") == "1":
            self.say(text if count == 1 else f"{text} That is the {count:,}th time.")

    def unscored(self, source: str, place: int, problem: str) -> None:
        self.say(f"{source}, row {place}: {problem}. It gets no score.")
