"""What detector.json holds: all about a detector that is not an array."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, NonNegativeInt

from mtsad.benchmark.errors import UsageError
from mtsad.datamodules.tables import Form, ReadOptions
from mtsad.datamodules.tables.options import NO_COLUMN
from mtsad.scorers.tracking import Tracking

FORMAT_VERSION = 2


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Record(Stored):
    """columns: the training data's sensors in order, with those it never observed.
    spelling: how the training data was written, so that new data is understood alike.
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
    threshold_spec: str | None = None
    tracking: Tracking | None = None
    per_sensor: bool
    spelling: Form
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = {}

    def is_grouped(self, options: ReadOptions) -> bool:
        return (options.group_column or self.spelling.group_column) not in (None, NO_COLUMN)


def check_version(version: int, owner: object) -> None:
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{owner} was saved in the newer format version {version}, and this release reads up "
            f"to version {FORMAT_VERSION}. Upgrade mtsad-bench."
        )
