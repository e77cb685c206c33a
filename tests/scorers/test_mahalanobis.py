import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import mahalanobis
from sklearn.covariance import ledoit_wolf, shrunk_covariance

from mtsad.scorers import create_scorer
from mtsad.scorers.registry import spec_for_method
from tests.scorers.samples import outputs

VALIDATION = outputs(400, 6, seed=1)
RESIDUALS = VALIDATION["residual"]
MEAN, DEVIATION = RESIDUALS.mean(axis=0), RESIDUALS.std(axis=0)


def fitted(settings=":shrinkage=0.2"):
    scorer = create_scorer(f"mahalanobis:variance_floor=1e-12{settings}")
    scorer.fit(None, VALIDATION)
    return scorer


def squared_distance(row, kept, correlation):
    if not kept.any():
        return 0.0
    covariance = (correlation * np.outer(DEVIATION, DEVIATION))[np.ix_(kept, kept)]
    return mahalanobis(row[kept], MEAN[kept], np.linalg.inv(covariance)) ** 2


@pytest.mark.parametrize("missing", [0, 0.5])
def test_a_row_scores_the_distance_of_its_observed_cells_and_a_sensor_what_it_adds(missing):
    test = outputs(40, 6, seed=2, missing=missing)
    test["observed"][7] = False
    correlation = shrunk_covariance(np.corrcoef(RESIDUALS.T), 0.2)
    scores = fitted().score(test)
    for row, kept, score, of_sensors in zip(
        test["residual"], test["observed"], *scores, strict=True
    ):
        whole = squared_distance(row, kept, correlation)
        without = [squared_distance(row, kept & ~one, correlation) for one in np.eye(6, dtype=bool)]
        assert np.expm1(score) == pytest.approx(whole, abs=1e-7)
        assert_allclose(np.expm1(of_sensors), whole - np.array(without), atol=1e-7)


def test_the_shrinkage_is_near_scikit_learns():
    correlation, _ = ledoit_wolf((RESIDUALS - MEAN) / DEVIATION)
    test = outputs(40, 6, seed=2)
    expected = [squared_distance(row, np.ones(6, bool), correlation) for row in test["residual"]]
    assert_allclose(np.expm1(fitted("").score(test).row), expected, rtol=0.01)


def test_correlations_are_recovered_from_rows_with_missing_cells():
    whole, test = outputs(20_000, 4, seed=3), outputs(50, 4, seed=4)
    gappy = whole | {"observed": np.random.default_rng(0).random((20_000, 4)) > 0.4}
    scores = []
    for validation in (whole, gappy):
        scorer = create_scorer("mahalanobis")
        scorer.fit(None, validation)
        scores.append(scorer.score(test).row)
    assert_allclose(*scores, atol=0.15)


def test_a_broken_relation_is_caught_though_each_residual_is_of_usual_size():
    generator = np.random.default_rng(0)
    residual = generator.normal(size=(600, 5))
    residual[:, :3] = residual[:, :1] + 0.03 * generator.normal(size=(600, 3))
    residual[500:, 1] += 0.6
    parts = [{"residual": part, "observed": part == part} for part in np.split(residual, [500])]
    scorer = create_scorer("mahalanobis")
    threshold = scorer.fit(None, parts[0]).row.max()
    scores = scorer.score(parts[1])
    assert (scores.row > threshold).all()
    assert (scores.per_sensor.argmax(axis=1) == 1).all()


def test_common_is_mahalanobis_smoothed_or_else_the_own_score_smoothed_alike():
    common, test = create_scorer("common"), outputs(30, 6)
    smoothing = common.settings.smoothing
    plain = create_scorer(f"mahalanobis:smoothing={smoothing}")
    for scorer in (common, plain):
        scorer.fit(None, VALIDATION)
    assert_allclose(common.score(test).row, plain.score(test).row)
    assert spec_for_method("common", "pca", ["error", "residual"]) == "common"
    stand_in = create_scorer(spec_for_method("common", "direct:smoothing=99", ["score"]))
    assert stand_in.settings.smoothing == smoothing > 1
    assert spec_for_method("common", "max", ["error"]) == f"max:smoothing={smoothing}"
    assert spec_for_method("mahalanobis", "direct", ["score"]) is None
