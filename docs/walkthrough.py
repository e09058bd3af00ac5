"""Follow a page as its reader would, in the current folder: for the tests and for the pictures."""

import re
import shlex
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

_BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def blocks(page: Path) -> Iterator[tuple[str, str, str]]:
    """The language, title and text of each block of code."""
    yield from _BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(text: str) -> list[list[str]]:
    """The words of each line of a shell block."""
    lines = text.replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def follow(page: Path, run: Callable[[list[str]], None]) -> dict[str, object]:
    """Save each titled block as that file, and run the others. Give Python's variables."""
    variables: dict[str, object] = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, variables)
        elif language == "sh":
            for words in commands(text):
                run(words)
    return variables


def in_shell(words: list[str]) -> None:
    """A ``run`` that shows each command with its output."""
    print("$", shlex.join(words), flush=True)
    subprocess.run(words, check=True)
