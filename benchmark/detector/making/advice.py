"""What a fit tells its user about the training data and the threshold."""

from collections.abc import Iterator

from mtsad.datamodules.dirt import Dirt
from mtsad.datamodules.recording import Recording
from mtsad.datamodules.tables.cells import counted, listing

_FEWEST_ROWS_FOR_A_THRESHOLD = 100
_REMEDY = "or use the model ensemble"


def about_dirt(dirt: Dirt, recording: Recording, is_cleaned: bool) -> Iterator[str]:
    columns = dict(zip(recording.sensors, recording.values.T, strict=True))
    wild = [
        f"{name} ({columns[name][rows[0]]:g} in row {rows[0] + 1:,})"
        for name, rows in dirt.wild.items()
    ]
    units = [
        f"{name} (times {factor:g} from row {row + 1:,})"
        for name, (row, factor) in dirt.unit_changes.items()
    ]
    if wild:
        harm = f"can blind the detector. Remove them or pass them to --na-values, {_REMEDY}"
        fate = "were left out" if is_cleaned else harm
        yield f"A few wild readings in {listing(wild)} {fate}."
    if units:
        harm = f"That hides its faults. Convert it, {_REMEDY}"
        fate = "The earlier rows were converted" if is_cleaned else harm
        yield f"The unit seems to change in {listing(units)}. {fate}."
    if is_cleaned:
        return
    if dirt.totals:
        yield (
            f"A sensor that only counts up will leave its training range and raise alarms: "
            f"{listing(dirt.totals)}. Pass it to --drop-sensors, {_REMEDY}."
        )
    if flickering := [name for name, (_, flicker) in dirt.constants.items() if flicker]:
        yield (
            f"The last digit of a sensor that is constant but for rounding may rule the score: "
            f"{listing(flickering)}. Pass it to --drop-sensors, {_REMEDY}."
        )
    if still := [name for name, (_, flicker) in dirt.constants.items() if not flicker]:
        yield (
            f"Where a sensor is constant in training, its unit decides how much a change counts: "
            f"{listing(still)}. To be free of that, pass it to --drop-sensors, {_REMEDY}."
        )


def about_threshold(rows: int, false_alarms: float | None) -> Iterator[str]:
    """The highest of n scores is passed by one normal row in n + 1."""
    needed = _FEWEST_ROWS_FOR_A_THRESHOLD if false_alarms is None else 1 / false_alarms
    if rows < needed:
        aim = f" for a false alarm rate of {false_alarms:g}" if false_alarms else ""
        yield (
            f"The threshold rests on {counted(rows, 'row')}, too few{aim}: expect 1 in "
            f"{rows + 1:,} normal rows to alarm, or more. Fit on a longer recording, or give one "
            "to `mtsad calibrate`."
        )
