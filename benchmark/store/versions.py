"""Marking the runs that today's code would not repeat."""

from collections.abc import Sequence

from mtsad.benchmark.store.rows import Row
from mtsad.scorers import SCORERS


def mark_earlier_versions(rows: Sequence[Row]) -> None:
    """Set `earlier_version`, in place. A plug-in's code is not run to find its version."""
    from mtsad.models.registry import GROUPS, method_class, version_number

    for row in rows:
        method = row["model"].partition(":")[0]
        scorer = (row.get("scorer_spec") or row["scorer"]).partition(":")[0]
        # Runs that state no version are from when everything had version 1.
        row["earlier_version"] = (
            method in GROUPS["all"]
            and version_number(row.get("method_version") or "1") < method_class(method).version
        ) or (scorer in SCORERS and (row.get("scorer_version") or 1) < SCORERS[scorer].version)
