"""Uniform and normal values in bulk.

NumPy's generators make one value at a time, which took a third of a batched step. Here the env's
generator only seeds each array, and SplitMix64, whose outputs need no order, fills it with SIMD.
"""

import math

import numpy as np

from iscc_gym.model.batch import FloatArray, IntArray
from iscc_gym.model.compilation import compiled

_INCREMENT = 0x9E3779B97F4A7C15  # of SplitMix64's state


def uniform(
    rng: np.random.Generator, low: float, high: float, shape: tuple[int, ...]
) -> FloatArray:
    """Uniform between two ends, in 2^53 steps that start at `low` and stop short of `high`."""
    values = np.empty(shape)
    _fill_uniform(_seed(rng), float(low), float(high), values.ravel())
    return values


def normal(rng: np.random.Generator, deviation: float, shape: tuple[int, ...]) -> FloatArray:
    """Normal with zero mean, by the Box-Muller transform."""
    size = math.prod(shape)
    pairs = ((size + 1) // 2,)
    radius = np.sqrt(-2 * float(deviation**2) * np.log(uniform(rng, 1, 0, pairs)))
    angle = uniform(rng, -math.pi, math.pi, pairs).astype(np.float32)  # its sine has SIMD
    return np.concatenate([np.cos(angle) * radius, np.sin(angle) * radius])[:size].reshape(shape)


@compiled
def normal_pairs(seed: IntArray, draw: IntArray, size: int) -> FloatArray:
    """[B, 2, size] unit normals: the numbered `draw` of each of B streams, whatever the others."""
    values, uniforms = np.empty((seed.size, 2, size)), np.empty(2 * size)
    for b in range(seed.size):
        state = np.uint64(seed[b]) + np.uint64(draw[b] * 2 * size) * np.uint64(_INCREMENT)
        _fill_uniform(np.int64(state), 1.0, 0.0, uniforms)  # type: ignore[arg-type]
        for k in range(size):
            radius = math.sqrt(-2 * math.log(uniforms[k]))
            angle = np.float32(math.tau * uniforms[size + k])
            values[b, 0, k], values[b, 1, k] = radius * np.cos(angle), radius * np.sin(angle)
    return values


def _seed(rng: np.random.Generator) -> int:
    return int(rng.random() * 2**53)


@compiled
def _fill_uniform(seed: int, low: float, high: float, values: FloatArray) -> None:
    part, state = (high - low) / 2.0**53, np.uint64(seed)
    for i in range(values.size):
        z = state = state + np.uint64(_INCREMENT)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        values[i] = low + part * np.int64(z >> np.uint64(11))
