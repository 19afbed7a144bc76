"""The reference of commands, from the command line itself."""

from typing import Any

import typer

from scenarios.cli import app

_OPENING = """\
# Commands

This page lists every command and option, as `eisbench COMMAND --help` does. `eisbench --version` prints the version,
and `python -m eisbench` is another way to type `eisbench`.

The exit status is 0 when the command is done, 1 if a limit or a check failed, 2 on bad input, and 3 on a fault of the
instrument. Commands write to the folder given by `--out`, or else to a new one under `results/`, and never overwrite a
record. [Files](files.md#outputs) describes what they write.
"""


def page() -> str:
    commands: Any = typer.main.get_command(app)
    return _OPENING + "".join(_section(name, command) for name, command in commands.commands.items())


def _section(name: str, command: Any) -> str:
    rows = [f"| `{_usage(parameter)}` | {_meaning(parameter)} |\n" for parameter in command.params]
    table = f"\n| Argument or option | Meaning |\n| --- | --- |\n{''.join(rows)}" if rows else ""
    return f"\n## eisbench {name}\n\n{command.help}\n{table}"


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {parameter.metavar.replace('|', ' or ')}"


def _meaning(parameter: Any) -> str:
    sentences = [(parameter.help or "").replace("*", r"\*").replace("<", "&lt;")]
    if parameter.default and parameter.default is not True:
        sentences.append(f"The default is `{parameter.default}`.")
    if getattr(parameter, "multiple", False):
        sentences.append("It may be given several times.")
    return " ".join(filter(None, sentences))
