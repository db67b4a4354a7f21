"""The one place that reads users' YAML and JSON files. They are only ever data."""

import itertools
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from iscc_gym.inputs import limits
from iscc_gym.inputs.text import UNDECODED, StrPath, naming, read_text

_TOO_DEEP = f"nested more than {limits.MAX_NESTING} levels deep"
_UNDECODED = "\ufffd"
_STORED_JSON = b'{"train": {'
# Text pasted from a web page has no-break spaces in its indentation and after its punctuation.
_LAYOUT_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_QUOTED_OR_TAB = re.compile(r"""((?<!\w)(?:"(?:[^"\\]|\\.)*+"|'[^']*+'))|\t""")
_LAST_COMMA = re.compile(r",\s*[]}]")
_EMPTY_LINE = re.compile(r"\s*(#.*)?|(---|\.\.\.)(\s+#.*|\s*)")
_PYTHON_TAG = "tag:yaml.org,2002:python/"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d\d)*(,\d{3})+(\.\d*)?")
_GROUPED_WITH_ZEROS = re.compile(r"(?<![\d.])[1-9]\d{0,2},0\d\d(?![\d.])")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_KINDS_BY_SUFFIX = {
    ".toml": "a TOML file",
    ".ini": "an INI file",
    ".csv": "a CSV table",
    ".m": "a MATLAB script",
    ".mat": "a MATLAB .mat file",
    ".py": "a Python script",
    ".pkl": "a Python pickle",
}


def read_mapping(path: StrPath, formats: str = "YAML or JSON") -> dict[str, Any]:
    """The mapping in a file: JSON if the name ends in `.json`, otherwise YAML."""
    path = Path(path)
    suffix = path.suffix.lower()
    with naming(path):
        is_json = suffix == ".json" or _is_large_json(path)
        text = read_text(path, limits.MAX_JSON_BYTES if is_json else limits.MAX_YAML_BYTES, formats)
        text = UNDECODED.sub(_UNDECODED, text)
        try:
            data = parse_json(text) if is_json else parse_yaml(text)
            if not isinstance(data, dict | None):
                raise ValueError(f"expected keys with values, found a {type(data).__name__}")
        except ValueError:
            if kind := _other_language(text, suffix):
                raise ValueError(f"this is {kind}; save the data as {formats}") from None
            raise
        if _UNDECODED in text:
            _refuse_undecoded(data, "")
    return data or {}


def _is_large_json(path: Path) -> bool:
    """A config too large for the YAML reader is stored as JSON, which is YAML too."""
    if not path.is_file() or path.stat().st_size <= limits.MAX_YAML_BYTES // 4:
        return False
    with path.open("rb") as file:
        return file.read(len(_STORED_JSON)) == _STORED_JSON


def _other_language(text: str, suffix: str) -> str | None:
    """What a text that failed to parse is written in, if that is plain to see."""
    first = re.search(r"^[ \t]*+[^#\n].*", text, re.MULTILINE)
    start = first[0].strip() if first else ""
    if suffix in _KINDS_BY_SUFFIX:
        return _KINDS_BY_SUFFIX[suffix]
    if re.match(r"\[+[A-Za-z_][\w.]*]+$|[\w.]+\s*=", start):
        return "TOML or a similar format, with `key = value`"
    return "XML" if start.startswith("<?xml") else None


def parse_yaml(text: str) -> Any:
    """Plain data from YAML 1.2 text, within the limits on nesting and alias expansion."""
    from ruamel.yaml import YAML  # slow to import, and most envs are made without a file
    from ruamel.yaml.constructor import DuplicateKeyError
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    text = _LAYOUT_SPACES.sub(lambda spaces: " " * len(spaces[0]), _without_tabs(text))
    text = _without_empty_documents(text)
    try:
        _check_yaml_size(_checked_events(text))
        return YAML(typ="safe", pure=True).load(text)
    except MarkedYAMLError as error:
        cause = str(error.problem)
        if isinstance(error, DuplicateKeyError):
            cause = cause.partition(" with value")[0].replace("found duplicate", "repeated")
        elif "'\\t'" in cause:
            cause = "YAML does not allow a tab here; use spaces"
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ValueError(line + cause) from None
    except (YAMLError, TypeError, AssertionError) as error:
        raise ValueError(f"not readable as YAML: {' '.join(str(error).split())}") from None


def _without_empty_documents(text: str) -> str:
    """A `---` at the end starts a second document, with nothing in it."""
    lines = text.split("\n")
    tail = list(itertools.takewhile(_EMPTY_LINE.fullmatch, reversed(lines)))
    has_marker = any(line.startswith("---") for line in tail)
    return "\n".join(lines[: -len(tail)]) if has_marker else text


def _without_tabs(text: str) -> str:
    """Spaces for the tabs that YAML 1.2 allows and its parser does not: all but indentation."""
    if "\t" not in text:
        return text
    depth, lines = 0, []
    for line in text.split("\n"):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)]
        if depth > 0 or content[:1] in ("", "#"):  # no indentation counts here
            indent = indent.replace("\t", " ")
        lines.append(indent + _QUOTED_OR_TAB.sub(lambda found: found[1] or " ", content))
        bare = _QUOTED_OR_TAB.sub(" ", " " + content).partition(" #")[0]
        depth += sum(map(bare.count, "[{")) - sum(map(bare.count, "]}"))
    return "\n".join(lines)


def _refuse_undecoded(data: Any, key: str) -> None:
    if isinstance(data, dict):
        for name, value in data.items():
            _refuse_undecoded(name, key)
            _refuse_undecoded(value, f"{key}.{name}" if key else str(name))
    elif isinstance(data, list):
        for value in data:
            _refuse_undecoded(value, key)
    elif isinstance(data, str) and _UNDECODED in data:
        raise ValueError(f"{key or 'a key'}: {data!r} is not valid text; save the file as UTF-8")


def _checked_events(text: str) -> Iterator[Any]:
    """The parser's events, which show what the data no longer does: tags, and spaces in lists."""
    from ruamel.yaml import YAML, events

    scalars: list[Any] = []  # since the last start or end of a list or mapping
    in_list = [False]  # for each open list or mapping
    for event in YAML(typ="safe", pure=True).parse(text):
        if (tag := getattr(event, "tag", None) or "").startswith(_PYTHON_TAG):
            raise ValueError(
                f"line {event.start_mark.line + 1}: !!python/{tag.removeprefix(_PYTHON_TAG)} is a "
                "Python object; write the file with yaml.safe_dump, after turning NumPy's numbers "
                "and arrays into plain ones with .tolist()"
            )
        if isinstance(event, events.ScalarEvent):
            if in_list[-1] and not event.style:
                scalars.append(event)
        elif isinstance(event, events.CollectionStartEvent | events.CollectionEndEvent):
            _check_commas(scalars)
            scalars = []
            if isinstance(event, events.CollectionEndEvent):
                in_list.pop()
            else:
                in_list.append(isinstance(event, events.SequenceStartEvent))
        yield event


def _check_commas(scalars: list[Any]) -> None:
    """To YAML, [550, 1,200] has three values. The spaces show that two were meant."""
    runs = [scalars[:1]]  # of values with nothing but a comma between them
    for before, scalar in itertools.pairwise(scalars):
        if scalar.start_mark.index > before.end_mark.index + 1:
            runs.append([])
        runs[-1].append(scalar)
    for run in (run for run in runs if len(run) > 1):
        written, line = ",".join(scalar.value for scalar in run), run[0].start_mark.line + 1
        grouped = _GROUPED.fullmatch(written) if len(runs) > 1 else None
        if found := grouped or _GROUPED_WITH_ZEROS.search(written):
            raise ValueError(
                f"line {line}: '{found[0]}' has a comma; write one number without it, or put a "
                "space after it between two"
            )
        if len(runs) > 1 and _DECIMAL_COMMA.fullmatch(written):
            warnings.warn(
                f"line {line}: '{written}' is read as two values; if it is one, write a decimal "
                "point, and otherwise a space after the comma",
                stacklevel=2,
            )


def _check_yaml_size(parsed: Iterable[Any]) -> None:
    """Count values as aliases would expand them, without building anything."""
    from ruamel.yaml import events

    anchored: dict[str, tuple[int, int]] = {}  # anchor -> (values, levels)
    open_nodes: list[tuple[str | None, int]] = []  # (anchor, values before it)
    deepest: list[int] = [0]  # the deepest level reached inside each open node
    values = 0
    for event in parsed:
        if isinstance(event, events.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in open_nodes):
                raise ValueError(f"the alias *{event.anchor} contains itself")
            size, levels = anchored.get(event.anchor, (1, 0))
            values += size
            deepest[-1] = max(deepest[-1], len(open_nodes) + levels)
        elif isinstance(event, events.ScalarEvent):
            values += 1
        elif isinstance(event, events.CollectionStartEvent):
            open_nodes.append((event.anchor, values))
            deepest.append(len(open_nodes))
            values += 1
        elif isinstance(event, events.CollectionEndEvent):
            (anchor, before), reached = open_nodes.pop(), deepest.pop()
            deepest[-1] = max(deepest[-1], reached)
            if anchor is not None:
                anchored[anchor] = (values - before, reached - len(open_nodes))
        if deepest[-1] > limits.MAX_NESTING:
            raise ValueError(_TOO_DEEP)
        if values > limits.MAX_YAML_VALUES:
            raise ValueError(f"its aliases expand to more than {limits.MAX_YAML_VALUES:,} values")


def parse_json(text: str) -> Any:
    """Plain data from JSON text, within the limit on nesting."""
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        before = text[max(0, error.pos - 200) : error.pos + 1]
        comma = re.search(r'"([^"]+)"\s*:\s*-?\d+,\d$', before)
        if comma:
            cause = f"{comma[1]}: write a decimal point, not a comma"
        elif text.startswith(("//", "/*", "#"), error.pos):
            cause = "JSON allows no comments; remove it"
        # Python points at the bracket up to 3.12, and at the comma from 3.13 on.
        elif re.search(r",\s*[]}]$", before) or _LAST_COMMA.match(text, error.pos):
            cause = "JSON allows no comma after the last entry"
        elif _UNDECODED in before[-3:] or UNDECODED.search(before[-3:]):
            cause = "this is not valid text; save the file as UTF-8"
        else:
            cause = f"not valid JSON: {error.msg}"
        raise ValueError(f"line {error.lineno}, column {error.colno}: {cause}") from None
    level = [data]
    for _ in range(limits.MAX_NESTING):
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
            if type(child) is dict or type(child) is list
        ]
    if level:
        raise ValueError(_TOO_DEEP)
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f'repeated key "{key}"')
        mapping[key] = value
    return mapping
