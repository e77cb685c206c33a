"""The settings in which a user departs from a table's preset."""

from collections.abc import Collection, Mapping

from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.store.fingerprint import fingerprint
from mtsad.benchmark.store.job_folder import slug
from mtsad.benchmark.sweep.request import SettingValue
from mtsad.models.specs import spell_value

Settings = Mapping[str, SettingValue]


def spelled(changes: Settings) -> str:
    return ", ".join(f"{key}={spell_value(changes[key])}" for key in sorted(changes))


def name_suffix(changes: Settings) -> str:
    """For files and folders, so that changed runs never replace those of the paper's settings."""
    if not changes:
        return ""
    text = spelled(changes)
    name = slug(text)
    return f"-with-{name}" if len(name) == len(text) else f"-with-{name}-{fingerprint(text)[:6]}"


def changed(preset: Settings, changes: Settings) -> dict[str, SettingValue]:
    """A change for all entities also replaces the preset's values for single ones."""
    kept = {key: value for key, value in preset.items() if key.partition("@")[0] not in changes}
    return kept | dict(changes)


def check_targets(changes: Settings, methods: Collection[str], entities: Collection[str]) -> None:
    for key in changes:
        if key.partition(".")[0] not in methods:
            raise UsageError(
                f"{key!r:.80} is for none of the rows' methods. Write METHOD.SETTING, with one of "
                f"{', '.join(sorted(methods))}."
            )
        if "@" in key and key.partition("@")[2] not in entities:
            raise UsageError(f"{key!r:.80} is for an entity that the table does not run here.")
