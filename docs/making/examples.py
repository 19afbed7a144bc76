"""Runs the examples of a page in the current folder.

A block whose first line is a comment with a file name is saved as that file. Python blocks are run, and so is each
`$` line of a console block. What a command prints stands below it, and what Python prints in the next block of text.
"""

import importlib
import io
import re
import shlex
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

DOCS = Path(__file__).parents[1]
TUTORIALS = [DOCS / "tutorial-lab-file.md", DOCS / "tutorial-rehearsal.md"]
_BLOCK = re.compile(r"(?ms)^```(python|toml|console|text)\n(.*?)^```")
_PROGRESS = re.compile(r"(?m)^[\w -]+: +\d+%.*\n")


def has_examples(page: Path) -> bool:
    return any(language != "text" for language, _ in _BLOCK.findall(page.read_text("utf-8")))


def run_examples(page: Path, run: Callable[..., str]) -> str:
    """The page with the real output. `run` takes a program and its arguments, and returns what that prints."""
    names: dict[str, object] = {}
    printed = io.StringIO()

    def ran(block: re.Match[str]) -> str:
        language, text = block.groups()
        if file := re.match(r"# (\w+\.(toml|py))\n", text):
            Path(file[1]).write_text(text, "utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            with redirect_stdout(printed):
                exec(text, names)
        elif language == "text":
            text = printed.getvalue()
            printed.seek(printed.truncate(0))
        elif language == "console":
            lines = re.findall(r"(?m)^\$ (.*)", text)
            text = "".join(f"$ {line}\n{_PROGRESS.sub('', run(*shlex.split(line)))}" for line in lines)
        else:
            raise ValueError(f"A block of TOML in {page.name} has no file name, and so is never tried.")
        return re.sub(r"(?m) +$", "", f"```{language}\n{text}```")

    return _BLOCK.sub(ran, page.read_text("utf-8"))
