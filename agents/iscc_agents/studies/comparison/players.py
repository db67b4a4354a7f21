"""The members of a user's row, fitted to the episodes at hand."""

from collections.abc import Callable
from typing import Any, NamedTuple

from iscc_agents.learning.episodes import Decider, Episodes, Trace, by_policy, play
from iscc_agents.learning.policies.policy import Policy
from iscc_agents.learning.policies.wrapped import has_own_spaces
from iscc_agents.studies.comparison.entries import Entry
from iscc_agents.studies.comparison.own_methods import OwnPolicy, by_own_solver
from iscc_agents.studies.comparison.sb3_models import Sb3Model
from iscc_gym import Scenario


class Player(NamedTuple):
    decider: Decider
    play: Callable[[], Trace]


def require_fit(entry: Entry, scenario: Scenario) -> None:
    """Raise a ValueError if a stored policy cannot act in `scenario`. Any is held to its grid."""
    for member in entry.members:
        if isinstance(member, Policy):
            member.check_fits(scenario.config, ignore=("subframes",))
        elif isinstance(member, Sb3Model):
            member.suited_to(scenario)


def player_of(member: Any, is_solver: bool, episodes: Episodes) -> Player:
    scenario = episodes.scenario
    if is_solver:
        decider = by_own_solver(member, episodes)
    elif isinstance(member, Policy):  # it cannot act through wrappers that change the spaces
        is_usable = has_own_spaces(episodes.start(wrappers=True)[0], scenario)
        decider = by_policy(member, scenario.config.subframes)._replace(through_wrappers=is_usable)
    else:
        own = OwnPolicy(
            member.suited_to(scenario) if isinstance(member, Sb3Model) else member, episodes
        )
        return Player(own.decider, own.play)
    return Player(decider, lambda: play(episodes, decider))


def note_on(entry: Entry, scenario: Scenario) -> str:
    notes, seeds_of = [], dict[str, list[str]]()
    for member in entry.members:
        if isinstance(member, Policy):
            training = member.training
            how = " (through the model, not model-free)" if training["algo"] == "gradient" else ""
            budget = f"a budget of {training['timesteps']:,} steps"
            recipe = f"{training['algo']}{how} on {training['env']}, {budget}"
            seeds_of.setdefault(recipe, []).append(str(training["seed"]))
        elif isinstance(member, Sb3Model):
            notes.append(member.note)
        else:
            name = getattr(member, "__qualname__", type(member).__name__)
            notes.append(f"Your {'solver' if entry.is_solver else 'policy'} {name}.")
    for recipe, seeds in seeds_of.items():
        notes.append(f"{recipe}, training seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}.")
    if scenario.config.subframes:
        notes.append("Held to the env's whole subframes.")
    return " ".join(dict.fromkeys(notes))
