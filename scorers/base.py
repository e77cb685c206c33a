"""What every scorer is: fitted once, then fed rows in order."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsad.scorers.specs import Configured

Floats = NDArray[np.float64]
State = Mapping[str, NDArray[Any]]

# A method's named outputs for consecutive rows. `observed` is always there.
#   observed      (rows, sensors) true where the row's cell was observed or imputed
#   error         (rows, sensors) absolute error of a forecast or reconstruction
#   residual      (rows, sensors) the same with its sign: observed less expected
#   forecast      (rows, sensors) made from earlier rows alone
#   sensor_score  (rows, sensors) the method's own score for each sensor
#   score         (rows,)         the method's own score for the row
Outputs = Mapping[str, NDArray[Any]]


class Scores(NamedTuple):
    """Higher is more anomalous. row: (rows,); per_sensor: (rows, sensors), where there is one."""

    row: NDArray[np.float64]
    per_sensor: NDArray[np.float64] | None


class Scorer(Configured, ABC):
    """Turns a method's outputs into scores. The score of a row never depends on a later row."""

    version: ClassVar[int] = 1
    """Raised whenever the scores or the layout of the state change."""

    earlier_settings: ClassVar[Mapping[int, Mapping[str, Any]]] = {}
    """By version, the defaults under which it scores as that version and those before it did."""

    needs: ClassVar[str]
    """The output it reads."""

    uses_training: ClassVar[bool] = False
    """Whether `fit` reads the training outputs, which cost a pass over the training rows."""

    fallbacks: list[str]
    """What `fit` did instead when there was too little to fit."""

    @property
    def adapts(self) -> bool:
        """Whether it goes on learning from the rows that it scores, as a sliding window does."""
        return self.uses_training

    @property
    def recent_training_rows(self) -> int | None:
        """A limit on `uses_training`: earlier rows than the last so many change no score."""
        return None

    def settings_of_version(self, version: int) -> dict[str, Any]:
        """What must be set, beside the settings that were given, to score as that version did."""
        return {
            key: value
            for last, defaults in sorted(self.earlier_settings.items(), reverse=True)
            for key, value in defaults.items()
            if version <= last and key not in self.settings.model_fields_set
        }

    @abstractmethod
    def fit(self, training: Outputs | None, validation: Outputs) -> Scores:
        """Fit, and return the validation rows' scores. The next row fed follows those rows."""

    @abstractmethod
    def score(self, outputs: Outputs) -> Scores:
        """Score the next rows. One chunk or row by row gives the same scores."""

    @abstractmethod
    def state(self) -> dict[str, NDArray[Any]]:
        """A copy of all that was fitted or remembered, as plain numeric arrays."""

    @abstractmethod
    def load_state(self, state: State) -> None:
        """Go on from a `state()` of a scorer with the same settings."""
