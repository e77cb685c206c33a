"""Each method's own scores catch a lone spike and blame its sensor, or the user is told."""

import numpy as np
import pandas as pd
import pytest

from mtsad.benchmark import Detector
from mtsad.models.registry import GROUPS, method_class

# Their formulas can hide a sensor: behind a component, a softmax over time, or a window's mean.
MAY_BE_BLIND = {"pca", "anomaly-transformer", "mtgflow", "cgsta"}
NAMING_SENSORS = [name for name in GROUPS["all"] if method_class(name).traits.per_sensor]


def waves(moving, constant):
    generator = np.random.default_rng(0)
    values = np.sin(2 * np.pi * np.arange(1200)[:, None] / generator.uniform(30, 90, moving))
    values = np.c_[values + 0.05 * generator.normal(size=values.shape), np.ones((1200, constant))]
    return pd.DataFrame(values).add_prefix("tag_")


def tried(frame, model, spike=25, **options):
    """The sensors whose spike went wrong in new rows, and what the fit had said."""
    said = []
    detector = Detector.fit(frame[:1000], model, on_warning=said.append, **options)
    late = int(model == "gst-pro")
    wrong = []
    for name in frame:
        new = frame[1000:1100].copy()
        new.loc[1098, name] += spike
        answer = detector.score(new).loc[1098 + late]
        wrong += [] if answer["alarm"] and answer["suspect_1"] == name else [name]
    return wrong, " ".join(text for text in said if "lone spike" in text)


@pytest.mark.slow
@pytest.mark.parametrize("model", NAMING_SENSORS)
@pytest.mark.parametrize(("moving", "constant"), [(3, 0), (4, 1)])
def test_every_method(model, moving, constant):
    wrong, said = tried(waves(moving, constant), model, budget="smoke")
    assert not wrong or (model in MAY_BE_BLIND and said)


@pytest.mark.parametrize(
    ("model", "scorer"), [("pca", None), ("var", "pca-smape"), ("var", "pca:components=3")]
)
def test_a_formula_that_is_blind_is_kept_and_its_sensors_are_named(model, scorer):
    frame = waves(4, 1)
    wrong, said = tried(frame, model, scorer=scorer)
    assert wrong
    assert [name for name in frame if name in said] == wrong


def test_a_sweep_keeps_the_warning(bench):
    notes = bench(models="var", scorers="default,pca-smape").results.set_index("scorer").notes
    assert "blamed on another sensor" in notes["pca-smape"]
    assert pd.isna(notes["direct"])


def test_var_blames_the_sensor_that_left_its_group():
    generator = np.random.default_rng(0)
    values = generator.normal(size=(1500, 5))
    values[:, :3] = values[:, :1] + 0.03 * generator.normal(size=(1500, 3))
    frame = pd.DataFrame(values, columns=["a", "b", "c", "d", "e"])
    detector = Detector.fit(frame[:1000], "var")
    frame.loc[1010::20, "b"] += 0.6
    answers = detector.score(frame[1000:]).loc[1010::20]
    assert answers["alarm"].all()
    assert set(answers["suspect_1"]) == {"b"}
