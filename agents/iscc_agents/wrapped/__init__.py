"""All that deals with a wrapped id: one that a user registered with wrappers or a subclass.

Start with `episodes.py`. Whether an id is wrapped is asked once, here, and the rest of the code
uses the `Episodes` and `Checks` that it gets.

| Module | Holds |
|---|---|
| `episodes`, `runner` | rollouts in one env for each episode, and searches on env copies |
| `info` | the numbers that wrappers report, as columns of a table |
| `checks`, `probe` | what the wrappers do to problems and rewards, found by trial episodes |
| `wrapped_id` | what they do to actions, and which of them normalise |
| `action_spaces` | any Gymnasium action space as a search space |
| `action_encodings`, `normalisers` | undoing wrappers that only change a scale |
"""

from iscc_agents.rollout.checks import Checks
from iscc_agents.rollout.episodes import Episodes
from iscc_agents.wrapped.checks import BlackBoxChecks, WrapperChecks
from iscc_agents.wrapped.episodes import BlackBoxEpisodes, WrappedEpisodes
from iscc_agents.wrapped.wrapped_id import WrappedId
from iscc_gym import Scenario


def kind_of(scenario: Scenario, by_reward: bool) -> type[Episodes]:
    """`by_reward`: methods are scored by the id's reward, and not by the paper's utility."""
    if not scenario.is_wrapped:
        return Episodes
    return BlackBoxEpisodes if by_reward else WrappedEpisodes


def episodes_of(scenario: Scenario, count: int, seed: int, by_reward: bool = False) -> Episodes:
    if issubclass(kind := kind_of(scenario, by_reward), WrappedEpisodes):
        return kind(scenario, count, seed, wrapped_id=WrappedId(scenario))
    return kind(scenario, count, seed)


def checks_of(episodes: Episodes) -> Checks:
    kinds: dict[type, type[Checks]] = {
        Episodes: Checks,
        WrappedEpisodes: WrapperChecks,
        BlackBoxEpisodes: BlackBoxChecks,
    }
    return kinds[type(episodes)](episodes)
