"""Alternating optimisation: line searches over one block of the action after another."""

import numpy as np

from iscc_agents.solvers.search_space import ActionSpace, Objective
from iscc_gym.model.batch import FloatArray, IntArray

SWEEPS, STARTS = 12, 4
_SAMPLES_FOR_START = 64
_TRIAL_SWEEPS = 2  # after which only the best start goes on
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.2, 1.5, 0.3
_MOVES = np.array([1, -1, 1 / 3, -1 / 3])[:, None]  # in steps
_SHARE_POWER = 3  # a share is searched by its cube root, since good ones may be tiny


def alternating_search(
    space: ActionSpace,
    objective: Objective,
    rng: np.random.Generator,
    sweeps: int = SWEEPS,
    starts: int = STARTS,
) -> FloatArray:
    """The best point found. The searches begin where all users of a kind act alike."""
    positions = _alike_by_kind(space, rng, _SAMPLES_FOR_START * starts)
    if is_discrete := np.flatnonzero(space.choices).tolist():  # a mix of choices may be the best
        positions[::2, is_discrete] = rng.random(positions[::2, is_discrete].shape)
    searches = _best_starts(space, objective, rng, positions, starts)
    for sweep in range(sweeps):
        for search in searches:
            search.sweep(space.blocks)
        if sweep + 1 == _TRIAL_SWEEPS:
            searches = [max(searches, key=lambda search: search.reward)]
    return max(searches, key=lambda search: search.reward).point()


def search_by_kind(
    space: ActionSpace, objective: Objective, rng: np.random.Generator, sweeps_apart: int
) -> FloatArray:
    """For a dear objective: one value for each kind of entry, and then some sweeps of all."""
    (search,) = _best_starts(space, objective, rng, _alike_by_kind(space, rng, 128), 1)
    for _ in range(SWEEPS):
        search.sweep([np.arange(len(space.kinds))], space.kinds)
    for _ in range(sweeps_apart):
        search.sweep(space.blocks)
    return search.point()


def _alike_by_kind(space: ActionSpace, rng: np.random.Generator, count: int) -> FloatArray:
    positions = np.empty((count, space.size))
    for kind in space.kinds:
        positions[:, kind] = rng.random((count, 1))
    return positions


def _best_starts(
    space: ActionSpace,
    objective: Objective,
    rng: np.random.Generator,
    positions: FloatArray,
    count: int,
) -> list["_Search"]:
    """The best position, and then the best of those that differ from it in a discrete entry."""
    rewards = objective(_points(space, positions))
    order = np.argsort(-rewards, kind="stable")
    _, firsts = np.unique(np.floor(positions[order] * space.choices), axis=0, return_index=True)
    chosen = list(dict.fromkeys([*np.sort(firsts), *range(count)]))[:count]
    return [_Search(space, objective, rng, positions[i], rewards[i]) for i in order[chosen]]


def _points(space: ActionSpace, positions: FloatArray) -> FloatArray:
    points, is_rooted = positions.copy(), space.is_share & np.equal(space.choices, 0)
    points[..., is_rooted] **= _SHARE_POWER
    return points


class _Search:
    def __init__(
        self,
        space: ActionSpace,
        objective: Objective,
        rng: np.random.Generator,
        position: FloatArray,
        reward: float,
    ) -> None:
        self._space, self._objective, self._rng = space, objective, rng
        self._position, self.reward = position, reward
        self._choices, self._steps = np.array(space.choices), np.full(space.size, _FIRST_STEP)

    def point(self) -> FloatArray:
        return _points(self._space, self._position)

    def sweep(self, blocks: list[IntArray], kinds: list[IntArray] | None = None) -> None:
        """Improve each block in turn. With `kinds`, a block lists those, and each moves as one."""
        before = self._position
        for block in blocks:
            leaders = block if kinds is None else np.array([kinds[i][0] for i in block])
            owner = np.full(self._space.size, -1)  # the place in the block that each entry follows
            for place, entries in enumerate(block if kinds is None else [kinds[i] for i in block]):
                owner[entries] = place
            if block.size:
                self._improve(leaders, owner)
        # Blocks that depend on each other zigzag, so go on in the direction of the whole sweep.
        move = (self._position - before) * (self._choices == 0)
        self._take_best(self._position + np.outer([0.5, 1.5], move))

    def _improve(self, entries: IntArray, owner: IntArray) -> None:
        """Search each entry's line with the others fixed, and then take several moves at once."""
        values = self._candidates(entries)
        rewards, (tried, places) = np.full(values.shape, -np.inf), np.nonzero(~np.isnan(values))
        for first in range(0, tried.size, chunk := max(2**20 // owner.size, 1)):
            at = tried[first : first + chunk], places[first : first + chunk]
            trials = np.where(owner == at[1][:, None], values[at][:, None], self._position)
            rewards[at] = self._objective(_points(self._space, trials))
        best = rewards.argmax(axis=0)
        gains, found = (x[best, np.arange(entries.size)] for x in (rewards - self.reward, values))
        self._steps[entries] *= np.where(gains > 0, np.where(best < 2, _GROWTH, 1), _SHRINKAGE)
        self._steps = self._steps.clip(max=2 * _FIRST_STEP)
        if (count := np.count_nonzero(gains > 0)) == 0:
            return
        # The moves interact, so try the best one, the best two, and so on up to all of them.
        rank = np.append(np.argsort(np.argsort(-gains, kind="stable")), entries.size)[owner]
        counts = np.unique(np.geomspace(1, count, 8).round())
        trials = np.where(rank < counts[:, None], found[owner], self._position)
        halfway = np.where(self._choices == 0, (trials[-1] + self._position) / 2, trials[-1])
        self._take_best(np.vstack([trials, halfway]))

    def _candidates(self, entries: IntArray) -> FloatArray:
        """[6, entries]: steps to both sides, the nearer end and a random value; NaN if repeated."""
        here, choices = self._position[entries], self._choices[entries]
        steps = np.maximum(self._steps[entries], (choices > 0) / choices.clip(min=1))
        far = [np.rint(here), self._rng.random(entries.size)]
        values = np.vstack([here, here + _MOVES * steps, *far]).clip(0, 1)
        levels = np.where(choices > 0, np.minimum(np.floor(values * choices), choices - 1), values)
        is_repeat = np.tril((levels[:, None] == levels).transpose(2, 0, 1), -1).any(axis=2).T
        return np.where(is_repeat, np.nan, values)[1:]

    def _take_best(self, positions: FloatArray) -> None:
        positions = positions.clip(0, 1)
        rewards = self._objective(_points(self._space, positions))
        if rewards.max() > self.reward:
            self._position, self.reward = positions[rewards.argmax()], rewards.max()
