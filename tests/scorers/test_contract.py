"""What every registered scorer must do."""

import copy
import functools
import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from safetensors.numpy import load, save

from mtsad.scorers import SCORERS, ScorerError, create_scorer, fit_threshold
from tests.scorers.samples import cut, outputs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SPECS = [
    *SCORERS,
    "pca:window=7:smoothing=3",
    "gaussian:window=7",
    "forecast-gaussian:window=16",
    "direct:smoothing=100",
    "ndt:window=50:step=7:span=3:buffer=2",
    "top-k:k=9:smoothing=20",
]
every_spec = pytest.mark.parametrize("spec", SPECS)
every_scorer = pytest.mark.parametrize("name", SCORERS)

SENSORS = 11
TRAINING, VALIDATION, TEST = (
    outputs(rows, SENSORS, seed, missing=0.1) for seed, rows in enumerate([90, 120, 150])
)


@functools.cache
def _fitted(spec):
    scorer = create_scorer(spec)
    scorer.fit(TRAINING if scorer.uses_training else None, VALIDATION)
    return scorer


def fitted(spec):
    return copy.deepcopy(_fitted(spec))


def table(*scores):
    return np.concatenate([np.column_stack([part.row, part.per_sensor]) for part in scores])


@every_spec
def test_chunking_changes_no_bit(spec):
    whole = table(fitted(spec).score(TEST))
    assert whole.shape == (150, 1 + SENSORS)
    uneven = [0, 0, *np.sort(np.random.default_rng(0).integers(150, size=9)), 150]
    for edges in (range(151), uneven):
        scorer = fitted(spec)
        chunks = [scorer.score(cut(TEST, *edges[at : at + 2])) for at in range(len(edges) - 1)]
        assert_array_equal(table(*chunks), whole)


@every_spec
def test_training_rows_before_the_recent_ones_change_no_bit(spec):
    scorer = create_scorer(spec)
    recent = cut(TRAINING, -(scorer.recent_training_rows or 90))
    scorer.fit(recent if scorer.uses_training else None, VALIDATION)
    assert_array_equal(table(scorer.score(TEST)), table(fitted(spec).score(TEST)))


@every_spec
def test_later_rows_change_no_earlier_score(spec):
    other = outputs(150, SENSORS, seed=9)
    changed = {name: np.concatenate([TEST[name][:80], other[name][80:]]) for name in TEST}
    before, after = table(fitted(spec).score(TEST)), table(fitted(spec).score(changed))
    assert_array_equal(after[:80], before[:80])
    assert after[80, 0] != before[80, 0]


@every_spec
@pytest.mark.parametrize("stop", [0, 61])
def test_state_resumes_exactly_through_safetensors(spec, stop):
    scorer, resumed = fitted(spec), create_scorer(spec)
    scorer.score(cut(TEST, 0, stop))
    state = scorer.state()
    expected = table(scorer.score(cut(TEST, stop)))
    resumed.load_state(load(save(state)))
    assert_array_equal(table(resumed.score(cut(TEST, stop))), expected)
    assert save(resumed.state()) == save(scorer.state())


@every_scorer
def test_refused_state_leaves_the_scorer_as_it_was(name):
    scorer = fitted(name)
    state = scorer.state()
    for key in state:
        with pytest.raises(ScorerError, match=f"lacks '{key}'"):
            scorer.load_state({other: state[other] for other in state if other != key})
        with pytest.raises(ScorerError, match=f"'{key}' has shape"):
            scorer.load_state(state | {key: state[key][None]})
    with pytest.raises(ScorerError, match="version 99"):
        scorer.load_state(state | {"version": np.array([99])})
    assert save(scorer.state()) == save(state)


@every_scorer
@pytest.mark.parametrize("filler", [np.nan, 1e9])
def test_hidden_values_reach_nothing_even_in_a_second_fit(name, filler):
    def spoiled(part):
        hidden = ("error", "residual", "sensor_score")
        return part | {key: np.where(part["observed"], part[key], filler) for key in hidden}

    scorer = fitted(name)
    expected = table(scorer.score(TEST))
    scorer.fit(spoiled(TRAINING), spoiled(VALIDATION))
    assert_array_equal(table(scorer.score(spoiled(TEST))), expected)


@every_scorer
def test_a_spike_raises_an_alarm_and_names_its_sensor(name):
    spiked = outputs(20, SENSORS, seed=5)
    for key in ("error", "residual", "forecast", "sensor_score"):
        spiked[key][10, 0] += 50
    spiked["score"][10] += 50
    scorer = create_scorer(name)
    threshold = fit_threshold("max", scorer.fit(TRAINING, VALIDATION).row)
    scores = scorer.score(spiked)
    assert scores.row[10] > threshold.value
    assert scores.per_sensor[10].argmax() == 0


def constant(rows, sensors=3):
    return {key: np.full_like(array, 0.3) for key, array in outputs(rows, sensors).items()}


def with_observed(observed):
    return outputs(*observed.shape) | {"observed": observed}


def with_huge(rows):
    named = outputs(rows, 3)
    for key in ("error", "residual", "forecast", "sensor_score", "score"):
        named[key][[3, 7, 8]] = np.finfo(float).max
        named[key][12] = np.inf
    return named


DEGENERATE = {
    "constant": constant(31),
    "one row": outputs(1, 3),
    "31 rows of 55 sensors": outputs(31, 55),
    "one sensor": outputs(31, 1),
    "two sensors": outputs(31, 2),
    "nothing observed": with_observed(np.zeros((31, 3), bool)),
    "a sensor never observed": with_observed(np.tile([True, False, True], (31, 1))),
    "nine tenths missing": outputs(31, 6, missing=0.9),
    "huge": with_huge(31),
}


@every_scorer
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_validation_gives_finite_scores(name, case):
    validation = DEGENERATE[case]
    test = outputs(20, validation["error"].shape[1], seed=1, missing=0.2)
    test["observed"][4] = False
    for key in ("error", "residual", "forecast", "score"):
        test[key][9] = np.inf
    for training in (None, validation):
        scorer, resumed = create_scorer(name), create_scorer(name)
        fitted_scores = scorer.fit(training, validation)
        resumed.load_state(load(save(scorer.state())))
        scores = scorer.score(test)
        assert len(fitted_scores.row) == len(validation["error"])
        assert np.isfinite(table(fitted_scores, scores)).all()
        assert len(np.unique(scores.row)) > 1
        assert_array_equal(table(resumed.score(test)), table(scores))


@every_scorer
def test_constant_data_raises_no_alarm(name):
    scorer = create_scorer(name)
    threshold = scorer.fit(constant(50), constant(31)).row.max()
    assert (scorer.score(constant(100)).row <= threshold).all()


@pytest.mark.parametrize(
    ("spec", "case", "words"),
    [
        ("pca", "constant", "rank 0"),
        ("pca-smape", "one sensor", "components is 0"),
        ("pca:components=40", "31 rows of 55 sensors", "components is 29, not 40"),
        ("recon-pca", "one sensor", "rank 1"),
        ("gaussian", "constant", "started empty"),
        ("max", "constant", "every spread is 0.01"),
        ("max", "a sensor never observed", "1 of 3 sensors"),
        ("max", "nothing observed", "not scaled"),
        ("top-k", "one sensor", "all of them are summed"),
        ("gmm", "31 rows of 55 sensors", "independent sensors"),
        ("dist-kmeans", "constant", "only centre"),
    ],
)
def test_fallbacks_are_recorded(spec, case, words):
    scorer = create_scorer(spec)
    scorer.fit(None, DEGENERATE[case])
    assert words in " ".join(scorer.fallbacks)


@every_scorer
def test_ordinary_data_needs_no_fallback(name):
    # No count below the rank brings these errors under 10%, which is rightly a fallback.
    assert fitted(name.replace("smape", "smape:smape=0.6")).fallbacks == []


@every_scorer
def test_bad_outputs_are_refused_and_change_nothing(name):
    scorer = fitted(name)
    needs = scorer.needs
    for bad, words in [
        ({"observed": TEST["observed"]}, f"reads the output '{needs}'"),
        (TEST | {needs: TEST[needs][None]}, "must have shape"),
        (TEST | {needs: TEST[needs] * np.nan}, "holds NaN"),
        (outputs(3, SENSORS + 1), "same sensors"),
    ]:
        with pytest.raises(ScorerError, match=words):
            scorer.score(bad)
    with pytest.raises(ScorerError, match="no validation rows"):
        scorer.fit(TRAINING, cut(VALIDATION, 0, 0))
    assert_array_equal(table(scorer.score(TEST)), table(fitted(name).score(TEST)))
    with pytest.raises(ScorerError, match="not fitted"):
        create_scorer(name).score(TEST)


@every_scorer
def test_stored_settings_make_the_same_scorer(name):
    scorer = create_scorer(f"{name}:smoothing=2")
    stored = json.loads(json.dumps(scorer.settings.model_dump(mode="json")))
    spec = ":".join([name, *(f"{key}={value}" for key, value in stored.items())])
    assert create_scorer(spec).settings == scorer.settings


def test_import_loads_no_heavy_library():
    code = "import sys, mtsad.scorers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "mtsad.scorers.pca" in loaded.split()
    assert not {"numba", "scipy", "sklearn", "torch", "pandas"} & set(loaded.split())
