import lightgbm
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from hypnod_train import TrainingError, scores
from hypnod_train.export import Graph, write_model
from hypnod_train.graphs import Builder, Runner, lightgbm_trees
from hypnod_train.recordings import find_recordings, read_stages


def test_kappa_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    truth = random.integers(4, size=500)
    predicted = np.where(random.random(500) < 0.6, truth, 1)
    matrix = scores.confusion(np.append(truth, -1), np.append(predicted, 2), 4)
    assert scores.kappa(matrix) == pytest.approx(cohen_kappa_score(truth, predicted))


def test_calibration_errors_of_opposite_sign_do_not_cancel():
    confidence = np.repeat([0.95, 0.55], 4)
    correct = np.tile([True, True, True, False], 2)
    assert scores.calibration_error(confidence, correct) == pytest.approx(0.2)


def test_exported_trees_send_missing_values_where_lightgbm_does():
    random = np.random.default_rng(0)
    rows = random.normal(size=(600, 3)).astype(np.float32)
    classes = (rows.sum(1) > 0).astype(int) + (rows[:, 0] > 1)
    rows[::5, 0] = np.nan
    settings = {"objective": "multiclass", "num_class": 3, "verbose": -1, "num_threads": 1}
    booster = lightgbm.train(settings, lightgbm.Dataset(rows, classes), 5)
    rows[::7, 1] = np.nan
    graph = Builder({"rows": ["n", 3]})
    total = graph.trees("rows", lightgbm_trees(booster.dump_model()), 3)
    (exported,) = Runner(graph.finish({"total": (total, ["n", 3])}))(rows)
    assert exported == pytest.approx(booster.predict(rows, raw_score=True), abs=1e-5)


def test_an_export_that_disagrees_with_its_trainer_is_not_written(tmp_path):
    graph = Builder({"x": [1]})
    onnx = graph.finish({"y": (graph.op("Neg", "x"), [1])})
    with pytest.raises(TrainingError, match="disagrees"):
        write_model(tmp_path / "model", {}, {"final": Graph(onnx, [], [np.ones(1)], np.ones(1))})
    assert not (tmp_path / "model").exists()


def test_bad_scoring_is_refused_by_name(tmp_path):
    with pytest.raises(TrainingError, match="labelled layout"):
        find_recordings(tmp_path)
    for text, message in (("t_s,stage\n0,doze\n", "doze"), ("when,what\n0,W\n", "t_s,stage")):
        (tmp_path / "a.stages.csv").write_text(text)
        with pytest.raises(TrainingError, match=f"a.stages.csv.*{message}"):
            read_stages(tmp_path / "a.stages.csv")
