"""How a wrapper may want one of our env's actions, within the bounds of its action space."""

import numpy as np

from iscc_gym.model.batch import FloatArray
from iscc_gym.model.logits import LOGIT_BOUND, LOGIT_OFFSET


def unchanged(action: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    return action


def rescaled(action: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    return (low + high) / 2 + action * (high - low) / 2


def for_tanh(action: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    return np.arctanh(action.clip(np.tanh(low), np.tanh(high)))


def as_logits(action: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """The inverse of `LogitAction`, with the least reach if it takes one."""
    shares, least = (action + 1) / 2, np.exp(-LOGIT_OFFSET - LOGIT_BOUND)
    sensing = 1 - np.append(shares[:-2], [shares[-2:].sum()] * 2)
    with np.errstate(divide="ignore"):
        logits = np.log(shares / np.maximum(sensing, least)) - LOGIT_OFFSET
    return np.append(logits, low[len(logits) :]).clip(low, high)
