"""Keeping users' text as text wherever it is shown."""

import itertools
import re
import shlex
import sys
import unicodedata
import warnings
from collections.abc import Callable

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\ these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}

_SIGNS = {
    **{"±": "pm", "×": "times", "·": "cdot", "÷": "div", "≤": "leq", "≥": "geq", "≠": "neq"},  # noqa: RUF001
    **{"≈": "approx", "∼": "sim", "∞": "infty", "→": "rightarrow", "←": "leftarrow"},  # noqa: RUF001
    **{"↑": "uparrow", "↓": "downarrow", "∈": "in", "∇": "nabla", "∂": "partial", "√": "surd"},
    **{"∑": "Sigma", "∆": "Delta", "µ": "mu", "ℓ": "ell", "★": "star", "∗": "ast"},  # noqa: RUF001
    **{
        "ε": "varepsilon",
        "ϵ": "epsilon",
        "φ": "varphi",
        "ϕ": "phi",
        "ϑ": "vartheta",
        "ς": "varsigma",
    },
}
_LATEX |= {sign: f"$\\{name}$" for sign, name in _SIGNS.items()} | {
    "\u2212": "$-$",
    "\u2032": "$'$",
}
# Greek letters that LaTeX has no name for, since they look like Latin ones.
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
_KNOWN_TO_PDFLATEX = "ßøØłŁæÆœŒ°§©®™†‡…–—‘’“”€£\xa0"  # noqa: RUF001
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def printable(text: str) -> str:
    """One line with no terminal control codes and no undecodable bytes."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii() or character in _KNOWN_TO_PDFLATEX:
        return _LATEX.get(character, character)
    if character in _LOOKALIKES:
        return _LOOKALIKES[character]
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    plain, *marks = list(unicodedata.normalize("NFKD", character))
    if name[:1] == ["GREEK"] and len(name) == 4 and "\u0391" <= character <= "\u03c9" and not marks:
        return f"$\\{name[3].lower() if character.islower() else name[3].title()}$"
    if name[:1] in (["SUPERSCRIPT"], ["SUBSCRIPT"]) and plain.isascii() and plain.isalnum():
        return f"${'^' if name[0] == 'SUPERSCRIPT' else '_'}{{{plain}}}$"
    if not (plain.isascii() and len(marks) == 1 and marks[0] in _ACCENTS):
        message = "pdflatex lacks some characters of a name; use XeLaTeX or LuaLaTeX for the table"
        warnings.warn(message, stacklevel=1)
    return character


def cause_of(error: BaseException) -> str:
    """An error in one line, with its type unless it is a plain ValueError."""
    text = printable(" ".join(str(error).split()))
    return text if type(error) is ValueError else f"{type(error).__name__}: {text}".rstrip(": ")


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def shell_quoted(word: str) -> str:
    """One argument of a command that we show. On Windows, cmd.exe knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes are doubled only before a quote, the closing one included.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '\\"')
    return f'"{escaped}"'


def first_unused(name: str, is_used: Callable[[str], bool]) -> str:
    """`name`, or else `name-2`, `name-3` and so on."""
    numbered = (f"{name}-{number}" for number in itertools.count(2))
    return next(itertools.filterfalse(is_used, itertools.chain([name], numbered)))


def short_env(env_id: str) -> str:
    """`mixed` for `ISCC-Mixed-v0`, for the names of folders."""
    name = env_id.rpartition(":")[2].replace("/", "-")
    return name.removeprefix("ISCC-").removesuffix("-v0").lower()
