"""Each scorer against its equations, written with pandas, scipy and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

from mtsad.scorers import create_scorer
from tests.scorers.samples import masked_errors, normalised, outputs

TRAINING, VALIDATION, TEST = (
    outputs(rows, 6, seed, missing=0.1) for seed, rows in enumerate([200, 100, 2100])
)


def run(spec, validation=VALIDATION, test=TEST):
    """The row and per-sensor scores of the validation rows followed by the test rows."""
    scorer = create_scorer(spec)
    parts = scorer.fit(TRAINING, validation), scorer.score(test)
    return tuple(np.concatenate(scores) for scores in zip(*parts, strict=True))


def trailing_mean(values, rows):
    return pd.DataFrame(values).rolling(rows, min_periods=1).mean().to_numpy()


def sliding_normalised(window):
    errors = pd.DataFrame(masked_errors(TRAINING, VALIDATION, TEST))
    rolling = errors.rolling(window, min_periods=1)
    spread = rolling.quantile(0.75) - rolling.quantile(0.25) + 0.01
    return ((errors - rolling.median()) / spread).fillna(0).to_numpy()[200:]


def rebuilt(values, components):
    pca = PCA(components, svd_solver="full").fit(values[:100])
    return pca.inverse_transform(pca.transform(values))


def test_direct_passes_on_the_methods_scores():
    row, per_sensor = run("direct:smoothing=3")
    own = np.concatenate([VALIDATION["score"], TEST["score"]])
    assert_allclose(row, trailing_mean(own, 3)[:, 0])
    squared = np.nan_to_num(masked_errors(VALIDATION, TEST) ** 2)
    assert_allclose(per_sensor, trailing_mean(squared, 3), atol=1e-12)
    plain = create_scorer("direct").fit(None, {"observed": TEST["observed"], "score": own[:2100]})
    assert_array_equal(plain.row, own[:2100])
    assert plain.per_sensor is None


def test_standardised_z_scores_each_sensor_on_the_validation_rows():
    row, per_sensor = run("standardised")
    own = pd.DataFrame(masked_errors(VALIDATION, TEST) ** 2)
    expected = ((own - own[:100].mean()) / (own[:100].std(ddof=0) + 0.01)).fillna(0)
    assert_allclose(per_sensor, expected, atol=1e-12)
    assert_allclose(row, expected.mean(axis=1), atol=1e-12)


def test_max_smooths_each_sensor_and_then_takes_the_largest():
    values = normalised(masked_errors(VALIDATION, TEST), masked_errors(VALIDATION))
    expected = trailing_mean(np.nan_to_num(values), 4)
    row, per_sensor = run("max")
    assert_allclose(per_sensor, expected, atol=1e-12)
    assert_allclose(row, expected.max(axis=1), atol=1e-12)


@pytest.mark.parametrize(("spec", "k"), [("top-k", 2), ("top-k:k=3", 3)])
def test_top_k_centres_on_the_mean(spec, k):
    values = normalised(masked_errors(VALIDATION, TEST), masked_errors(VALIDATION), np.nanmean)
    expected = [sum(sorted(row)[-k:]) for row in np.nan_to_num(values)]
    assert_allclose(run(spec)[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("spec", "window", "components"),
    [
        ("pca:least_residual=0", 300, 0.9),
        ("pca:variance=0.6:least_residual=0", 300, 0.6),
        ("pca:window=40:components=2", 40, 2),
    ],
)
def test_pca(spec, window, components):
    values = sliding_normalised(window)
    expected = np.abs(values - rebuilt(values, components))
    row, per_sensor = run(spec)
    assert_allclose(per_sensor, expected, atol=1e-10)
    assert_allclose(row, expected.sum(axis=1))


def test_pca_without_components_is_the_l1_norm():
    assert_allclose(run("pca:components=0")[0], np.abs(sliding_normalised(300)).sum(axis=1))


def test_pca_smape_keeps_the_fewest_components_under_the_limit():
    values = sliding_normalised(300)

    def smape(count):
        truth, guess = values[:100], rebuilt(values, count)[:100]
        return (2 * abs(truth - guess) / (abs(truth) + abs(guess)))[VALIDATION["observed"]].mean()

    count = next(count for count in range(1, 6) if smape(count) < 0.7)
    assert 1 < count < 5
    assert_allclose(run("pca-smape:smape=0.7")[1], abs(values - rebuilt(values, count)), atol=1e-10)


@pytest.mark.parametrize(("spec", "window"), [("gaussian", 300), ("gaussian:window=30", 30)])
def test_gaussian(spec, window):
    errors = pd.DataFrame(masked_errors(TRAINING, VALIDATION, TEST))
    rolling = errors.rolling(window, min_periods=1)
    expected = -stats.norm.logsf(((errors - rolling.mean()) / rolling.std()).fillna(0))[200:]
    assert_allclose(run(spec)[0], expected.sum(axis=1))


@pytest.mark.parametrize(("window", "floor"), [(50_000, 1e-3), (30, 3.0)])
def test_forecast_gaussian(window, floor):
    forecasts = np.concatenate([part["forecast"] for part in (TRAINING, VALIDATION, TEST)])
    rolling = pd.DataFrame(forecasts).rolling(window, min_periods=1)
    expected = -stats.norm.logpdf(forecasts, rolling.mean(), rolling.std(ddof=0).clip(floor))
    row, per_sensor = run(f"forecast-gaussian:window={window}:min_sigma={floor}")
    assert_allclose(per_sensor, expected[200:])
    assert_allclose(row, expected[200:].sum(axis=1))


def three_clusters(rows, seed):
    generator = np.random.default_rng(seed)
    member = np.arange(rows) % 3
    values = 5 + 4 * np.eye(3)[member] + 0.3 * generator.normal(size=(rows, 3))
    return {"observed": np.ones((rows, 3), bool), "error": values, "forecast": values}, member


def test_gmm_finds_the_mixture_and_gives_its_likelihood():
    (validation, _), (test, _) = three_clusters(300, 0), three_clusters(30, 1)
    values = normalised(masked_errors(validation, test), validation["error"])
    mixture = GaussianMixture(3, reg_covar=0.01, random_state=0).fit(values[:300])
    row, per_sensor = run("gmm", validation, test)
    assert_allclose(row, -mixture.score_samples(values))

    (component,) = mixture.predict(values[-1:])
    centred, covariance = values[-1] - mixture.means_[component], mixture.covariances_[component]
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    variance = covariance[0, 0] - slopes @ covariance[1:, 0]
    assert per_sensor[-1, 0] == pytest.approx(
        (centred[0] - slopes @ centred[1:]) ** 2 / variance / 2
    )


def test_dist_kmeans_finds_the_clusters():
    (validation, member), (test, _) = three_clusters(300, 0), three_clusters(30, 1)
    values = normalised(masked_errors(validation, test), validation["forecast"])
    centres = [values[:300][member == cluster].mean(axis=0) for cluster in range(3)]
    assert_allclose(run("dist-kmeans", validation, test)[0], cdist(values, centres).min(axis=1))


def test_recon_pca_is_the_posterior_mean_given_the_observed_cells():
    validation, test = outputs(100, 6, seed=1), outputs(40, 6, seed=2, missing=0.3)
    test["observed"][3] = False
    values = normalised(masked_errors(validation, test), validation["error"])
    pca = PCA(2).fit(values[:100])
    covariance = pca.get_covariance()
    signal = covariance - pca.noise_variance_ * np.eye(6)
    expected = []
    for centred in values - pca.mean_:
        seen = ~np.isnan(centred)
        block = np.ix_(seen, seen)
        guess = signal[block] @ np.linalg.solve(covariance[block], centred[seen])
        expected.append(np.abs(centred[seen] - guess).sum() / max(seen.sum(), 1))
    assert_allclose(run("recon-pca:components=2", validation, test)[0], expected)
