"""Every public name is in the reference and says what it takes and gives, and its examples run."""

import dataclasses
import doctest
import functools
import inspect
import pkgutil
import re

import pytest

import iscc_agents
import iscc_gym
from tests.env_tools import ROOT

PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^\.\. auto\w+:: ([\w.]+)(\(\))?.*\n(?: +:members:(.*))?", PAGE, re.MULTILINE)
LISTED = {path: pkgutil.resolve_name(path) for path, _, _ in ENTRIES}
# Empty brackets on the page mark a class that users receive and do not build.
NOT_BUILT = [LISTED[path] for path, brackets, _ in ENTRIES if brackets]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("iscc_")


def section(doc, title):
    return "".join(re.findall(rf"^{title}:\n((?:    .*\n?)+)", doc, re.MULTILINE))


def described(doc, title):
    return set(re.findall(r"^    \**(\w+): \S", section(doc, title), re.MULTILINE))


def members(cls):
    """Public methods and properties, but for plain overrides of another library's interface."""
    foreign = {name for base in cls.__mro__ if not is_ours(base) for name in vars(base)}
    if issubclass(cls, iscc_gym.wrappers.either.EitherWrapper):
        foreign |= {"reset", "step"}  # their Gymnasium base class is chosen when they are built
    for base in filter(is_ours, cls.__mro__):
        for name in vars(base):
            member = inspect.getattr_static(cls, name, None)
            is_property = isinstance(member, property | functools.cached_property)
            is_public = not name.startswith("_") or name == "__call__"
            if is_public and (is_property or inspect.isroutine(member)):
                member = member if is_property else getattr(cls, name)
                if name in described(inspect.getdoc(cls), "Attributes"):
                    continue
                if member.__doc__ or name not in foreign:
                    yield name, member


PUBLIC = LISTED | {
    f"{path}.{name}": member
    for path, cls in LISTED.items()
    if inspect.isclass(cls)
    for name, member in members(cls)
}


def faults(thing):
    doc = inspect.cleandoc(thing.__doc__ or "")
    found = [] if doc else ["no docstring"]
    if dataclasses.is_dataclass(thing):
        return found + sorted(set(inspect.get_annotations(thing)) ^ described(doc, "Attributes"))
    function = thing.__init__ if inspect.isclass(thing) and thing not in NOT_BUILT else thing
    if inspect.isroutine(function) and is_ours(function):
        signature = inspect.signature(function)
        found += sorted((set(signature.parameters) - {"self"}) ^ described(doc, "Args"))
        says_result = section(doc, "Returns") or doc.startswith("Return ")
        if signature.return_annotation is not None and not says_result:
            found.append("no Returns")
        if re.search(r"\braise |\bchecked\(", inspect.getsource(function)):
            found += [] if section(doc, "Raises") else ["no Raises"]
    return found


def test_the_reference_lists_every_public_name():
    for package in (iscc_gym, iscc_gym.wrappers, iscc_agents, iscc_agents.solvers):
        for name in package.__all__:
            assert (
                inspect.ismodule(getattr(package, name)) or f"{package.__name__}.{name}" in LISTED
            )


def test_the_reference_lists_every_public_member():
    for path, _, names in ENTRIES:
        if names:
            public = dict(members(LISTED[path])).keys() - {"spec"}  # Gymnasium documents it
            assert set(re.findall(r"\w+", names)) == public


def test_every_parameter_result_and_error_is_documented():
    assert {path: faults(thing) for path, thing in PUBLIC.items() if faults(thing)} == {}


def test_a_gap_would_be_found():
    def solve(problem, seed) -> int:
        """Solve it.

        Args:
            problem: the network.
            steps: an argument that is gone.
        """
        raise ValueError

    solve.__module__ = "iscc_agents"
    assert faults(solve) == ["seed", "steps", "no Returns", "no Raises"]


EXAMPLES = {thing.__doc__: path for path, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}


@pytest.mark.parametrize("doc", EXAMPLES, ids=EXAMPLES.get)
def test_the_example_runs_as_it_stands(doc):
    example = doctest.DocTestParser().get_doctest(doc, {}, EXAMPLES[doc], None, None)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
