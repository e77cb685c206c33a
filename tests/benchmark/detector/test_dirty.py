"""Dirty training data: the ensemble copes, and for other methods the fit names the sensor."""

import numpy as np
import pytest

from tests.benchmark.detector.waves import fitted_on, waves

RANDOM = np.random.default_rng(1)
CLEAN = waves(5000)
DIRTY = {
    "early glitch": CLEAN.assign(level=CLEAN["level"].mask(CLEAN.index == 500, 9999)),
    "late glitches": CLEAN.assign(level=CLEAN["level"].mask(CLEAN.index.isin([1900, 1950]), -1e30)),
    "running total": CLEAN.assign(odd=np.cumsum(RANDOM.random(5000))),
    "total with a reset": CLEAN.assign(odd=np.cumsum(RANDOM.random(5000)) % 1700),
    "flicker": CLEAN.assign(
        odd=20 + 0.1 * (RANDOM.random(5000) < 0.01 + 0.3 * (CLEAN.index > 2500))
    ),
    "rounding": CLEAN.assign(
        odd=5 + 1e-12 * RANDOM.normal(size=5000) * (1 + CLEAN.index // 2000 * 50)
    ),
    "unit": CLEAN.assign(odd=(7 + RANDOM.random(5000)) * np.where(CLEAN.index < 1700, 1, 1000)),
}


@pytest.mark.parametrize("dirt", DIRTY)
def test_the_ensemble_still_finds_a_fault_and_little_else(dirt):
    frame = DIRTY[dirt].copy()
    frame.loc[4500:4505, "level"] += 0.8
    answers = fitted_on(frame[:2000]).score(frame[2000:])
    assert answers.loc[4500:4505, "alarm"].sum() >= 5
    assert set(answers.loc[4500:4505, "suspect_1"]) == {"level"}
    assert answers.loc[:4499, "alarm"].mean() < 0.05


@pytest.mark.parametrize("dirt", DIRTY)
def test_another_method_is_warned_by_name(dirt):
    (warning,) = (t for t in fitted_on(DIRTY[dirt][:2000], "var").said if "model ensemble" in t)
    assert ("level" if "glitch" in dirt else "odd") in warning


@pytest.mark.parametrize("usual", [0, 0.02])
def test_the_unit_of_a_constant_sensor_does_not_matter(usual):
    frame = waves().assign(pressure=np.where(np.arange(3000) < 2500, usual, 0.04))
    in_bar, in_pascal = (
        fitted_on(each[:2000]).score(each[2000:])
        for each in (frame, frame.assign(pressure=1e5 * frame["pressure"]))
    )
    np.testing.assert_allclose(in_bar["score"], in_pascal["score"])
    assert in_bar.loc[2500:2550, "alarm"].all()


def test_a_sensor_whose_unit_changes_later_does_not_rule_the_suspects_for_ever():
    frame = waves(8000)
    frame.loc[2500:, "heat"] *= 1000
    frame.loc[7500:7519, "level"] += 1.5
    answers = fitted_on(frame[:2000]).score(frame[2000:])
    assert answers.loc[6000:7499, "alarm"].mean() < 0.05
    assert answers.loc[7500:7519, "alarm"].mean() > 0.8
    assert answers.loc[7500:7519, "suspect_1"].mode()[0] == "level"
