"""What detector.json holds: all about a detector that is not an array."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveFloat

from mtsad.benchmark.errors import UsageError

FORMAT_VERSION = 1


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Spelling(Stored):
    """How the training data was written, so that new data is understood alike.

    states:     for each sensor written in words, the number of each word.
    usual_step: between rows; in seconds if `dated`, else in the time column's own unit.
    too_few_decimals: for each sensor that rounding would blur, the most decimals that do.
    """

    states: dict[str, dict[str, float]] = {}
    na_values: tuple[str, ...] = ()
    time_column: str | None = None
    usual_step: PositiveFloat | None = None
    dated: bool = True
    too_few_decimals: dict[str, NonNegativeInt] = {}


class Record(Stored):
    """columns: the training data's sensors in order, with those it never observed.
    notes:   what was assumed, or done instead, while fitting.
    """

    method: str
    method_version: str
    config: dict[str, Any]
    seed: NonNegativeInt
    imputer: Literal["none", "last", "mean", "spline"]
    scorer: str
    threshold: float
    threshold_rule: str
    sensors: tuple[str, ...]
    columns: tuple[str, ...]
    per_sensor: bool
    spelling: Spelling
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = {}


def check_version(version: int, owner: object) -> None:
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{owner} was saved in the newer format version {version}, and this release reads up "
            f"to version {FORMAT_VERSION}. Upgrade mtsad-bench."
        )
