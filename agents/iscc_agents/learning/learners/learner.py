"""What the training loop needs from an algorithm."""

from typing import Any, Protocol

from iscc_agents.learning.policies.policy import Policy


class Learner(Protocol):
    @property
    def steps(self) -> int:
        """Environment steps so far."""
        ...

    def learn(self, until_steps: int, seed: int) -> dict[str, float]:
        """Train on fresh episodes from `seed`, and return scalars to log.

        The result depends on the learner's state and `seed` alone, which makes a resumed run
        equal to one that was never stopped.
        """
        ...

    def policy(self) -> Policy: ...

    def state(self) -> dict[str, Any]:
        """Tensors and plain values only, so that it loads without running pickled code."""
        ...

    def load_state(self, state: dict[str, Any]) -> None: ...
