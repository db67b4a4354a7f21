"""The one place that turns a user's file into text."""

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]

# How `read_text` keeps a byte that is not UTF-8. A legacy code page cannot be told from its bytes,
# so none is guessed: that is harmless in a comment or a label, and readers refuse it elsewhere.
UNDECODED = re.compile("[\udc80-\udcff]")

_KINDS_BY_START = {
    rb"MATLAB \d\.\d MAT-file": "a MATLAB .mat file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy .npy file",
    rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy": "a NumPy .npz archive",
    rb"PK\x03\x04.{26}(\[Content_Types]|_rels/|docProps/|xl/)": "an Excel or other Office file",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file",
    rb"PK\x03\x04": "a zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel or other Office file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x1f\x8b": "a gzip archive",
    rb"PAR1[\x00-\x1f]": "a Parquet file",
    rb"SQLite format 3\0": "an SQLite database",
    rb'.{4}\0{4}\{"': "a safetensors file",
    rb"%PDF-": "a PDF file",
    rb"\{\\rtf": "a rich text (RTF) file",
    rb"(?i:\s*<(!doctype html|html))": "a web page",
}


def folded(name: str) -> str:
    """One spelling for names that read the same, whatever their case, spaces and Unicode form."""
    if not name.isascii():
        letters = unicodedata.normalize("NFKC", name)
        name = "".join(letter for letter in letters if unicodedata.category(letter) != "Cf")
    return " ".join(name.casefold().split())


@contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Start every error from reading `path` with its name."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: cannot read the file: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_text(path: StrPath, max_bytes: int, formats: str) -> str:
    """The text of a file, with `\\n` for every line end. `formats` says what it should hold."""
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe, so the read is bounded too
        if size > max_bytes or len(raw := file.read(max_bytes + 1)) > max_bytes:
            raise ValueError(f"the file is larger than the limit of {max_bytes // 2**20} MiB")
    for start, kind in _KINDS_BY_START.items():
        if re.match(start, raw[:256], re.DOTALL):
            raise ValueError(f"this is {kind}; save the data as {formats}")
    encoding = json.detect_encoding(raw)
    text = raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")
    # Windows writes CR CR LF for a CR LF in text mode. Joined files have byte-order marks inside,
    # and old tools end a file with Ctrl-Z.
    for line_end in ("\r\r\n", "\r\n", "\r", "\n\ufeff"):
        text = text.replace(line_end, "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip().startswith("```"):
        raise ValueError("the text is inside a Markdown code fence; remove the ``` lines")
    return text
