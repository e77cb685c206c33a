"""The names under which classes, estimators and renamed specs stand in a sweep."""

from collections.abc import Iterable, Mapping
from typing import Any

from mtsad.models.given import check_name, usual_name
from mtsad.models.registry import built_in_name


def names_of(models: Iterable[Any]) -> tuple[list[str], dict[str, Any]]:
    """Every name in order, and what each stands for that is not a spec itself."""
    names: list[str] = []
    named: dict[str, Any] = {}
    for each in models:
        if not isinstance(each, Mapping):
            each = {each if isinstance(each, str) else usual_name(each): each}
        for name, given in each.items():
            name, given = str(name), built_in_name(given) or given
            if not (isinstance(given, str) and given == name):
                check_name(name)
                if name in names:
                    raise ValueError(f"Two models are called {name}. Name each, in a dictionary")
                named[name] = given
            names.append(name)
    return names, named
