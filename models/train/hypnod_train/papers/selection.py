"""Luo's feature selection: attention weighs the features, XGBoost ranks them, and so on again."""

import jax
import jax.numpy as jnp
import numpy as np
import xgboost

from hypnod_train.papers.learning import Parameters, cross_entropy, descend, one_hot, weights, zeros

#: The paper's own findings: three rounds, each keeping this share of the importance.
ROUNDS = 3
KEPT_SHARE = 0.796
HIDDEN = 64
DROPOUT = 0.3
BATCH = 128
STEPS = 200
RANKING = {"max_depth": 4, "max_bin": 32, "eta": 0.3, "colsample_bytree": 0.5, "nthread": 1}
RANKING_ROUNDS = 20


@jax.jit
def _attention(parameters: Parameters, rows: jax.Array, kept: jax.Array) -> jax.Array:
    """A weight from 0 to 1 for each feature of each row. `kept` is the dropout's mask."""
    hidden = rows
    for layer in ("first", "second"):
        normalised = jax.nn.standardize(hidden @ parameters[layer], axis=0)
        hidden = jax.nn.relu(normalised + parameters[f"{layer}_bias"])
    return jax.nn.sigmoid((hidden * kept) @ parameters["gate"] + parameters["gate_bias"])


def _loss(
    parameters: Parameters, rows: jax.Array, kept: jax.Array, targets: jax.Array
) -> jax.Array:
    weighted = rows * _attention(parameters, rows, kept)
    return cross_entropy(weighted @ parameters["head"] + parameters["head_bias"], targets)


def _weigh(rows: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    rng, width = np.random.default_rng(0), rows.shape[1]
    shapes = {
        "first": (width, HIDDEN),
        "second": (HIDDEN, HIDDEN),
        "gate": (HIDDEN, width),
        "head": (width, classes),
    }
    start = {name: weights(rng, *shape) for name, shape in shapes.items()}
    start |= {f"{name}_bias": zeros(shape[1]) for name, shape in shapes.items()}

    def batch() -> tuple:
        drawn = rng.integers(len(rows), size=BATCH)
        kept = (rng.random((BATCH, HIDDEN)) > DROPOUT) / (1 - DROPOUT)
        return rows[drawn], kept.astype(np.float32), one_hot(labels[drawn], classes)

    parameters = descend(_loss, start, batch, STEPS, rate=2e-3, decay=0.01)
    return rows * np.asarray(_attention(parameters, rows, jnp.ones(HIDDEN)))


def select(rows: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    """The columns that are kept, of standardised rows with nothing missing."""
    columns = np.arange(rows.shape[1])
    for _ in range(ROUNDS):
        # A dropped column becomes 0, so that the network keeps its compiled shape.
        remaining = rows * np.isin(np.arange(rows.shape[1]), columns)
        data = xgboost.DMatrix(_weigh(remaining, labels, classes)[:, columns], labels, nthread=1)
        task = {"objective": "multi:softprob", "num_class": classes}
        gains = xgboost.train(RANKING | task, data, RANKING_ROUNDS).get_score(
            importance_type="gain"
        )
        importance = np.array([gains.get(f"f{place}", 0.0) for place in range(len(columns))])
        ranked = np.argsort(-importance, kind="stable")
        count = np.searchsorted(np.cumsum(importance[ranked]), KEPT_SHARE * importance.sum()) + 1
        columns = np.sort(columns[ranked[:count]])
    return columns
