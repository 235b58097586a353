"""Runs the manual's examples, and brings the output that it shows up to date.

    python tools/manual_examples.py [PAGE...]

A page's blocks run in order, in one empty folder. A block whose first line is `# name.ext` is that
file. A `text` block is an excerpt from the output of the last `sh` or `python` block.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|yaml|text)\n(.*?)^```", re.M | re.S)
TOKEN = re.compile(r"(?P<number>-?\$?\d+(?:,\d{3})*(?:\.\d+)?)|[^\W\d]+|[^\s─]")


class Excerpt(NamedTuple):
    """Output that a page shows, and all that its example printed."""

    shown: str
    output: str

    def printed(self) -> str | None:
        """The first lines of the output with the same words, whatever their numbers."""
        wanted = [_word(token) for token in TOKEN.finditer(self.shown)]
        tokens = list(TOKEN.finditer(self.output))
        words = [_word(token) for token in tokens]
        for first in range(len(words)):
            if words[first : first + len(wanted)] == wanted:
                start = self.output.rfind("\n", 0, tokens[first].start()) + 1
                lines = self.output[start : tokens[first + len(wanted) - 1].end()].splitlines()
                return "".join(f"{line.rstrip()}\n" for line in lines)
        return None


def _word(token: re.Match[str]) -> str:
    return "0" if token["number"] else token[0]


def numbers(text: str) -> list[str]:
    """The numbers in a text, with no dollar signs or commas."""
    return [re.sub("[$,]", "", number) for number in TOKEN.findall(text) if number]


def blocks(page: Path) -> list[tuple[str, str]]:
    """Each example's language and text."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def _output(language: str, text: str, folder: Path) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "OPENBLAS_NUM_THREADS": "1", "COLUMNS": "100"}
    line = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"This example failed:\n{text}\n{done.stderr}")
    return done.stderr + done.stdout


def run_page(page: Path, scratch: Path) -> Iterator[Excerpt]:
    """Run a page's examples in a folder. Those that start with `make` need the source tree."""
    folder = scratch
    output = ""
    for number, (language, text) in enumerate(blocks(page)):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        elif language == "text":
            yield Excerpt(text, output)
        elif language != "yaml" and not text.startswith("make "):
            if text.startswith("mpo init") and (folder / "config.yaml").exists():
                folder = scratch / str(number)
                folder.mkdir()
            output = _output(language, text, folder)


def refresh(page: Path) -> None:
    """Put today's numbers into a page's excerpts, and say which no longer have the same words."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        for excerpt in run_page(page, Path(scratch)):
            if printed := excerpt.printed():
                text = text.replace(excerpt.shown, printed)
            else:
                print(f"{page} shows:\n{excerpt.shown}\nCopy instead from:\n{excerpt.output}")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for each in [Path(name) for name in sys.argv[1:]] or PAGES:
        if "text" in dict(blocks(each)):
            refresh(each)
