"""What a column's name says about its role."""

import re
from collections.abc import Sequence

from mtsad.datamodules.tables.cells import fold, words_of

_TIME_WORDS = {"time", "timestamp", "timestamps", "date", "datetime", "epoch", "unixtime"} | {
    *("zeit", "datum", "uhrzeit", "zeitstempel", "fecha", "hora", "heure", "horodatage"),
    *("\u65f6\u95f4", "\u65e5\u671f", "\u65f6\u95f4\u6233", "\u65e5\u6642"),
}
_TIME_UNITS = {"s", "sec", "secs", "seconds", "ms", "us", "ns", "min", "minutes", "h", "hours"}
_TIME_FILLERS = {"stamp", "utc", "local", "unix", "step", "index", "and", "in"} | _TIME_UNITS
_COUNTERS = re.compile(
    r"|#|t|ts|id|no\.?|nr\.?|idx|index|rows?|row.?(id|no|number)|sample|step|tick|elapsed|seconds"
    r"|unnamed: ?\d+(\.\d+)?|__index_level_\d+__|level_0"
)
_COUNTING_WORDS = {"id", "no", "nr", "num", "number", "index", "idx", "udi", "uid", "n", "seq"} | {
    *("record", "rec", "recno", "entry", "scan", "sample", "sweep", "row", "line", "frame"),
    *("sequence", "obs", "observation", "cycle", "cycles", "counter", "count", "point", "serial"),
    *("rownames", "rowid", "instant", "iteration", "step", "lfd", "nummer", "objectid"),
}
_TAG_NAME = re.compile(
    r"(tag|sensor|variable|var|metric|parameter|param|channel|signal|point|item|series|field|key"
    r"|measurement|measure|attribute|entity|kpi|messstelle)( ?(name|id|path|key|type))?|name"
)
_VALUE_NAME = re.compile(
    r"((tag|sensor|metric|float|double|numeric|measured|measure) ?)?(value|val|reading)"
    r"|wert|messwert|valeur|valor|result|measurement"
)
_FAILURE_WORDS = {"failure", "failures", "failed", "fail", "fault", "faulty", "broken"} | {
    *("breakdown", "defect", "incident", "st\xf6rung")
}
_LABEL_WORDS = {"label", "labels", "lable", "anomaly", "anomalies", "anomalous", "attack"} | {
    *("outlier", "abnormal", "att", "truth", "groundtruth", "anomalie", "\u6807\u7b7e"),
    *("isanomaly", "isattack"),
}
_LABEL_FILLERS = {"is", "has", "flag", "normal", "ground", "true", "class", "test", "arrack", "y"}
_WEAK_LABELS = {"class", "target", "y", "y true", "gt"}
_REMARKS = {"remark", "comment", "note", "description", "annotation", "bemerkung", "kommentar"}


def is_time_name(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _TIME_FILLERS


def names_a_duration(name: str) -> bool:
    return bool(_TIME_UNITS.intersection(words_of(name)))


def is_counter_name(name: str) -> bool:
    """Names that stand for a row counter if the column does count, else for a sensor."""
    return _COUNTERS.fullmatch(fold(name)) is not None


def may_count_rows(name: str) -> bool:
    """A wider net than `is_counter_name`, for a column that is seen to count."""
    words = words_of(name)
    return is_counter_name(name) or words == ["x", "value"] or bool(_COUNTING_WORDS & {*words})


def is_unnamed(name: str) -> bool:
    """Also as pandas fills in a blank name."""
    return not name or re.fullmatch(r"Unnamed: \d+", name) is not None


def is_tag_name(name: str) -> bool:
    return _TAG_NAME.fullmatch(" ".join(words_of(name))) is not None


def is_value_name(name: str) -> bool:
    return _VALUE_NAME.fullmatch(" ".join(words_of(name))) is not None


def names_a_failure(name: str) -> bool:
    return bool(_FAILURE_WORDS.intersection(words_of(name)))


def short_names(names: Sequence[str]) -> tuple[str, ...]:
    r"""Historians name a tag by its whole path, as in \\HOST\LOG_DATA\1_AIT_001_PV."""
    short = [name.rpartition("\\")[2] if name.startswith("\\") else name for name in names]
    return tuple(short if len({*short}) == len({*names}) else names)


def is_label_name(name: str) -> bool:
    words = set(words_of(re.sub(r"[(\[].*", "", name, flags=re.DOTALL)))
    return (
        bool(words & _LABEL_WORDS) and words <= _LABEL_WORDS | _LABEL_FILLERS and words != {"att"}
    )


def may_be_label_name(name: str) -> bool:
    return " ".join(words_of(name)) in _WEAK_LABELS


def describes_labels(name: str) -> bool:
    """As `attack_type` does, which would give the labels away if it were a sensor."""
    words = set(words_of(name))
    telling = words & {"label", "anomaly", "attack", "changepoint"}
    return bool(telling) and not words & {"score", "scores", "angle"}


def is_remark_name(name: str) -> bool:
    return fold(name).removesuffix("s") in _REMARKS
