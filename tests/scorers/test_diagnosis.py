import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsad.scorers import ScorerError, rank_sensors, sensor_shares, through_graph


def test_shares_sum_to_one_and_keep_the_order():
    shares = sensor_shares([[1, 3, 4], [0, 0, 0], [-5, -4, -2]])
    assert_allclose(shares, [[1 / 8, 3 / 8, 1 / 2], [1 / 3] * 3, [0, 1 / 4, 3 / 4]])


def test_the_graph_points_from_symptoms_to_their_common_neighbour():
    adjacency = np.zeros((4, 4))
    adjacency[1, 0], adjacency[0, 2], adjacency[2, 0] = 1.0, 0.5, 0.25
    assert_allclose(through_graph([0.1, 4, 6, 1], adjacency, "undirected"), [4 + 3, 0.1, 0.05, 0])
    assert_allclose(through_graph([0.1, 4, 6, 1], adjacency), [0.1 + 3, 4.1, 6.025, 1])


def test_neither_a_graphs_diagonal_nor_its_scale_matters():
    generator = np.random.default_rng(0)
    scores, adjacency = generator.random(5), generator.random((5, 5))
    expected = through_graph(scores, adjacency * (1 - np.eye(5)))
    assert_allclose(through_graph(scores, 0.01 * (adjacency + 9 * np.eye(5))), expected)
    assert_allclose(through_graph(scores, np.eye(5)), scores)


def test_the_graph_is_linear_in_the_scores():
    generator = np.random.default_rng(0)
    scores, adjacency = generator.normal(size=(7, 4)), generator.random((4, 4))
    summed = through_graph(scores, adjacency).sum(axis=0)
    assert_allclose(summed, through_graph(scores.sum(axis=0), adjacency))


def test_ranking_uses_the_whole_stretch_and_keeps_ties_in_order():
    ranking = rank_sensors([[3, 2, 0, 0], [0, 2, 3, 0]], ["a", "b", "c", "d"])
    assert ranking == [("b", 0.4), ("a", 0.3), ("c", 0.3), ("d", 0.0)]


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (sensor_shares, [None], "scores each sensor"),
        (sensor_shares, [[1, np.nan]], "finite"),
        (through_graph, [[1, 2], np.eye(3)], r"graph of shape \(2, 2\)"),
        (through_graph, [[1], [[np.nan]]], "NaN"),
        (rank_sensors, [[1, 2], ["a"]], "Ranking 1 sensors"),
        (rank_sensors, [np.empty((0, 1)), ["a"]], "one or more rows"),
    ],
)
def test_bad_input_is_refused(function, arguments, words):
    with pytest.raises(ScorerError, match=words):
        function(*arguments)
