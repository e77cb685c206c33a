"""Which events the page shows, and each sensor's scores around them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.html_report.encoding import Json, Scale, packed, rounded
from mtsad.benchmark.html_report.score_pictures import timeline
from mtsad.benchmark.html_report.thinning import thin
from mtsad.benchmark.metrics.events import Runs, find_runs
from mtsad.benchmark.metrics.inputs import stretch_edges
from mtsad.benchmark.store.scores_file import StoredScores, around
from mtsad.scorers.diagnosis import sensor_shares

MOST_EVENTS = 6
MOST_SENSORS = 15
_MOST_FURTHER_CAUSES = 10
_COLUMNS = 100
_SIGNALS = 3


class Event(NamedTuple):
    """Rows `start` up to `stop`, shown within `first` up to `end`. causes: sensors' positions."""

    number: int
    start: int
    stop: int
    first: int
    end: int
    causes: list[int]


def labelled_events(stored: StoredScores) -> Runs:
    return find_runs(stored.labels, stretch_edges(stored.breaks.tolist(), len(stored.labels)))


def chosen_events(stored: StoredScores, events: Runs) -> list[Event]:
    """The longest, those with known causes first. No method's scores have a say in this."""
    names = stored.event_causes
    if len(names) != len(events):
        names = np.empty((len(events), 0), dtype=np.str_)
    preferred = np.lexsort((-events.lengths, ~(names != "").any(axis=1)))[:MOST_EVENTS]
    chosen = []
    for i in sorted(preferred.tolist()):
        start, stop = int(events.starts[i]), int(events.stops[i])
        first, end = around(start, stop, len(stored.labels))
        causes = np.flatnonzero(np.isin(stored.sensors, names[i][names[i] != ""])).tolist()
        chosen.append(Event(i + 1, start, stop, first, end, causes))
    return chosen


def event_outline(stored: StoredScores, event: Event) -> Json:
    anomalous = thin(stored.labels[event.first : event.end], _COLUMNS).highest
    return event._asdict() | {
        "anomalous": packed(np.packbits(anomalous)),
        "time": time_text(stored, event.start),
        "times": point_times(stored, event.first, event.end, _COLUMNS),
    }


def signals(stored: StoredScores, event: Event, pictures: Json) -> Json:
    """The readings of the first sensors of a run's heat map, and of known causes, by their key."""
    if stored.readings is None or stored.reading_rows is None or stored.training_range is None:
        return {}
    first = int(stored.reading_rows.searchsorted(event.first))
    readings, found = stored.readings[first : first + event.end - event.first], {}
    suspects = pictures.get("perSensor", {}).get("sensors", [])
    for sensor in (*suspects[:_SIGNALS], *event.causes[:_SIGNALS]):
        _, lowest, highest = thin(readings[:, sensor], _COLUMNS)
        found[f"{event.number} {sensor}"] = {
            "lowest": rounded(lowest),
            "highest": None if len(readings) <= _COLUMNS else rounded(highest),
            "usual": rounded(stored.training_range[:, sensor]),
        }
    return found


def event_pictures(stored: StoredScores, event: Event) -> Json:
    shown, threshold = slice(event.first, event.end), float(stored.threshold)
    rise = None if stored.rise is None else stored.rise[shown]
    line = timeline(stored.scores[shown], threshold, stored.alarms[shown], _COLUMNS, rise)
    pictures = {"timeline": line}
    for name, values in sensor_arrays(stored).items():
        pictures[name] = _heat_map(values, event)
    return pictures


def sensor_arrays(stored: StoredScores) -> dict[str, NDArray[np.float32]]:
    shape = (len(stored.scores), len(stored.sensors))
    arrays = {"perSensor": stored.per_sensor, "graphGap": stored.graph_gap}
    return {name: each for name, each in arrays.items() if each is not None and each.shape == shape}


def time_text(stored: StoredScores, row: int) -> str | None:
    if stored.times is None:
        return None
    return str(stored.times[row].astype("datetime64[s]")).replace("T", " ")


def point_times(stored: StoredScores, first: int, end: int, points: int) -> list[str | None] | None:
    if stored.times is None:
        return None
    return [time_text(stored, row) for row in thin(stored.labels[first:end], points).starts + first]


def _heat_map(values: NDArray[np.float32], event: Event) -> Json:
    """The sensors with the highest mean over the event, and any known cause that is not one."""
    with np.errstate(invalid="ignore"):
        means = values[event.start : event.stop].mean(axis=0, dtype=np.float64)
    largest = float(np.finfo(np.float32).max)
    means = np.nan_to_num(means, posinf=largest, neginf=-largest)
    order = np.argsort(-means, kind="stable")
    further_causes = MOST_SENSORS + np.flatnonzero(np.isin(order[MOST_SENSORS:], event.causes))
    places = [
        *range(min(MOST_SENSORS, len(order))),
        *further_causes[:_MOST_FURTHER_CAUSES].tolist(),
    ]
    shown = order[places]
    cells = thin(values[event.first : event.end, shown], _COLUMNS).highest.T
    scale = Scale.fitting(cells)
    return {
        "sensors": shown.tolist(),
        "places": [place + 1 for place in places],
        "shares": sensor_shares(means)[shown].round(3).tolist(),
        "levels": packed(scale.levels(cells)),
        "scale": scale.described(),
    }
