"""The network, in JAX. Arrays are `[time, nights, channels]`.

Small convolutions turn an epoch's beat intervals into a vector. With the other features, that
goes through a GRU, which gives the live stage. Dilated convolutions over the GRU's output and
the whole night's features give the final stage. Movement corrects either through a small network
of its own: few nights have it, and this way it adds to any other signal.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hypnod_train.network.layout import MOVEMENT, RATE, Layout
from hypnod_train.outcomes import CLASS_NAMES, FORMS

#: Arrays by name. JAX's own type for such a tree is `Any`.
Weights = dict[str, Any]

CLASSES = len(CLASS_NAMES)
#: The kernel, stride and channels of each convolution over the intervals.
WAVE_LAYERS = ((8, 2, 16), (3, 3, 24), (2, 2, 32))
EMBEDDING = 64
MEMORY = 64
CONTEXT = 48
DILATIONS = (1, 2, 4, 8, 16, 32)
HEAD = 32
MOVEMENT_UNITS = 16
#: The network sees no feature further from its mean than this many deviations.
CLIP = 4.0


@dataclass(frozen=True)
class Scaler:
    centre: np.ndarray
    gain: np.ndarray

    @classmethod
    def fit(cls, layout: Layout, rows: np.ndarray) -> "Scaler":
        """Features that are near unit size already, or that the rows lack, stay as they are."""
        present = np.ma.masked_invalid(rows)
        centre, spread = present.mean(0).filled(0), present.std(0).filled(1)
        plain = layout.starting("past.beats.wave", "past.night.covered", "past.night.doubt")
        centre[plain], spread[plain] = 0, 1
        moving = layout.of_view["movement"]
        is_lull = np.array([".since" in name or ".until" in name for name in layout.names])[moving]
        centre[moving], spread[moving] = np.where(is_lull, 2.5, 0), np.where(is_lull, 1.5, 0.25)
        return cls(centre.astype(np.float32), (1 / np.maximum(spread, 1e-3)).astype(np.float32))


def initial(layout: Layout, seed: int) -> Weights:
    random = np.random.default_rng(seed)
    weights: Weights = {}

    def dense(name: str, inputs: int, outputs: int, size: float = 1.0) -> None:
        drawn = random.normal(size=(inputs, outputs)) * size / np.sqrt(inputs)
        weights[name] = drawn.astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)

    channels = 1
    for number, (kernel, _, outputs) in enumerate(WAVE_LAYERS):
        dense(f"wave{number}", kernel * channels, outputs, 1.4)
        channels = outputs
    dense("pooled", 2 * channels, EMBEDDING, 0.7)
    dense("embed", len(layout.past) + len(layout.flagged), EMBEDDING)
    dense("mix", EMBEDDING, EMBEDDING)
    dense("gates", EMBEDDING, 3 * MEMORY)
    dense("recurrent", MEMORY, 3 * MEMORY, 0.7)
    # The units start with memories of 2 to 100 epochs.
    weights["gates.bias"][:MEMORY] = np.linspace(0, np.log(100), MEMORY)
    dense("live.hidden", EMBEDDING + MEMORY, HEAD)
    dense("live.out", HEAD, CLASSES, 0.3)
    dense("context", EMBEDDING + MEMORY + len(layout.whole), CONTEXT)
    for dilation in DILATIONS:
        dense(f"dilated{dilation}", 3 * CONTEXT, CONTEXT, 0.5)
    dense("final.out", CONTEXT, CLASSES, 0.3)
    for form in FORMS:
        dense(f"{form}.moving", len(layout.movement(form)) + 1 + CLASSES, MOVEMENT_UNITS)
        dense(f"{form}.moved", MOVEMENT_UNITS, CLASSES, 0.0)
    return weights


def is_for_movement(name: str) -> bool:
    return ".mov" in name


def _dense(weights: Weights, name: str, inputs: jax.Array) -> jax.Array:
    flat = inputs.reshape(-1, inputs.shape[-1]) @ weights[name] + weights[f"{name}.bias"]
    return flat.reshape(*inputs.shape[:-1], -1)


def _pooled_wave(weights: Weights, wave: jax.Array) -> jax.Array:
    """Positions lead, so that each convolution is one plain product."""
    kernel, stride, _ = WAVE_LAYERS[0]
    flat = wave.reshape(-1, wave.shape[-1])
    starts = np.arange(0, flat.shape[1] - kernel + 1, stride)
    hidden = jax.nn.relu(_dense(weights, "wave0", flat[:, starts[:, None] + np.arange(kernel)]))
    # The later kernels do not overlap.
    for number, (kernel, _, _) in enumerate(WAVE_LAYERS[1:], 1):
        patches = hidden.reshape(len(flat), -1, kernel * hidden.shape[-1])
        hidden = jax.nn.relu(_dense(weights, f"wave{number}", patches))
    places = [hidden[:, place] for place in range(hidden.shape[1])]
    largest = places[0]
    for each in places[1:]:
        largest = jnp.maximum(largest, each)
    pooled = jnp.concatenate([sum(places) / len(places), largest], axis=-1)
    return pooled.reshape(*wave.shape[:-1], -1)


def _remember(weights: Weights, embedded: jax.Array) -> jax.Array:
    """A GRU as ONNX defines it with `linear_before_reset`."""

    def step(memory: jax.Array, drive: jax.Array) -> tuple:
        echo = memory @ weights["recurrent"] + weights["recurrent.bias"]
        gates = jax.nn.sigmoid(drive[:, : 2 * MEMORY] + echo[:, : 2 * MEMORY])
        keep, reset = gates[:, :MEMORY], gates[:, MEMORY:]
        news = jnp.tanh(drive[:, 2 * MEMORY :] + reset * echo[:, 2 * MEMORY :])
        memory = news + keep * (memory - news)
        return memory, memory

    empty = jnp.zeros((embedded.shape[1], MEMORY))
    return jax.lax.scan(step, empty, _dense(weights, "gates", embedded))[1]


def _look_around(weights: Weights, context: jax.Array) -> jax.Array:
    length = len(context)
    for dilation in DILATIONS:
        padded = jnp.pad(context, ((dilation, dilation), (0, 0), (0, 0)))
        taps = jnp.concatenate([padded[:length], context, padded[2 * dilation :]], axis=-1)
        context += jax.nn.relu(_dense(weights, f"dilated{dilation}", taps))
    return context


def log_odds(
    weights: Weights,
    layout: Layout,
    scaler: Scaler,
    rows: jax.Array,
    with_beats: int | None = None,
    masks: tuple[jax.Array, jax.Array] | None = None,
) -> dict[str, tuple[jax.Array, jax.Array]]:
    """Each form's log odds, without movement and with it.

    Only the first `with_beats` nights may have beats, which saves work in training. `masks`
    multiply the scaled features and the units after the GRU, for dropout.
    """
    missing = jnp.isnan(rows).astype(jnp.float32)
    scaled = jnp.nan_to_num(((rows - scaler.centre) * scaler.gain).clip(-CLIP, CLIP))
    scaled = scaled * masks[0] if masks else scaled

    pooled = _dense(weights, "pooled", _pooled_wave(weights, scaled[:, :with_beats, layout.wave]))
    pooled *= 1 - missing[:, :with_beats, layout.wave.start, None]
    pooled = jnp.pad(pooled, ((0, 0), (0, rows.shape[1] - pooled.shape[1]), (0, 0)))
    past = jnp.concatenate([scaled[..., layout.past], missing[..., layout.flagged]], axis=-1)
    embedded = jax.nn.relu(_dense(weights, "embed", past) + pooled)
    embedded = jax.nn.relu(_dense(weights, "mix", embedded))
    both = jnp.concatenate([embedded, _remember(weights, embedded)], axis=-1)
    both = both * masks[1] if masks else both

    context = _dense(weights, "context", jnp.concatenate([both, scaled[..., layout.whole]], -1))
    odds = {
        "live": _dense(weights, "live.out", jax.nn.relu(_dense(weights, "live.hidden", both))),
        "final": _dense(weights, "final.out", _look_around(weights, jax.nn.relu(context))),
    }

    def with_movement(form: str) -> jax.Array:
        chances = jax.lax.stop_gradient(jax.nn.softmax(odds[form]))
        parts = [scaled[..., layout.movement(form)], missing[..., [layout.index(RATE)]], chances]
        hidden = jax.nn.relu(_dense(weights, f"{form}.moving", jnp.concatenate(parts, axis=-1)))
        has_movement = 1 - missing[..., [layout.index(MOVEMENT)]]
        return odds[form] + has_movement * _dense(weights, f"{form}.moved", hidden)

    return {form: (odds[form], with_movement(form)) for form in FORMS}
