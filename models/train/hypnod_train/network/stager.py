"""A trained network, and the steps from its log odds to probabilities."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import softmax

from hypnod_train.network.layers import MEMORY, Scaler, Weights, is_for_movement, log_odds
from hypnod_train.network.layout import DOUBT, Layout

STATE_SHAPE = (1, 1, MEMORY)
#: Left to the plain probabilities, light sleep would take far more than its share of the night.
CLASS_WEIGHTS = (1.6, 1.0, 1.8, 1.75)
#: The network is surer of new people than it is right about them, so its log odds are scaled down.
SHARPNESS = 0.8
#: An uneven or paced pulse shrinks the log odds by this share. No scored night has one, so this is
#: caution and not a measurement.
DOUBT_SHRINK = 0.45
#: The class weights shrink with them, or they alone would choose the stage.
DOUBT_ODDS = -DOUBT_SHRINK * np.log(CLASS_WEIGHTS)
#: The final form averages its log odds over neighbouring epochs, for fewer changes of stage.
SMOOTHING = np.array([1, 2, 1]) / 4


@dataclass(frozen=True)
class Network:
    layout: Layout
    scaler: Scaler
    weights: Weights

    def rounded(self) -> "Network":
        """Half precision halves the packed files."""
        halves = {name: array.astype(np.float16) for name, array in self.weights.items()}
        return replace(self, weights={name: a.astype(np.float32) for name, a in halves.items()})

    def pulled_back(self, start: "Network", kept: float) -> "Network":
        """Keeps a share of what was learnt since `start`, and all of it for movement."""
        weights = {
            name: own if is_for_movement(name) else kept * own + (1 - kept) * start.weights[name]
            for name, own in self.weights.items()
        }
        return replace(self, weights=weights)

    def inputs(self, form: str, rows: np.ndarray) -> list[np.ndarray]:
        """What the graph takes for a night from its start."""
        own = rows[:, : self.layout.width(form)]
        return [own, np.zeros(STATE_SHAPE)] if form == "live" else [own]

    def probabilities(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Of each form, by the trainer's own code, which the graphs must agree with."""
        run = jax.jit(lambda rows: log_odds(self.weights, self.layout, self.scaler, rows))
        odds = {form: np.asarray(both[1])[:, 0] for form, both in run(rows[:, None]).items()}
        odds["final"] = convolve1d(odds["final"], SMOOTHING, axis=0, mode="nearest")
        doubt = rows[:, [self.layout.index(DOUBT)]]
        return {
            form: softmax(
                SHARPNESS * each * (1 - DOUBT_SHRINK * doubt) + doubt * DOUBT_ODDS, axis=1
            )
            for form, each in odds.items()
        }
