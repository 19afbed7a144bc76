"""Describes the interface of whichever release is on the path, as plain data.

`python tests/support/interface.py CHECKOUT FOLDER` stores that of a release, with the examples of its manual. The
packages must be imported from that checkout. Apart from the later `_CALLS`, it uses only what every release has.
"""

import ast
import csv
import dataclasses
import enum
import importlib
import inspect
import io
import json
import math
import re
import sys
import tempfile
import textwrap
import typing
from contextlib import chdir, redirect_stdout
from pathlib import Path

import typer
from pydantic import BaseModel

PACKAGES = ("virtualcell", "instruments", "estimators", "scenarios")
NOT_PLAIN = "<object>"  # stands for a default that JSON cannot hold
_KINDS = {
    inspect.Parameter.POSITIONAL_ONLY: "positional",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "either",
    inspect.Parameter.KEYWORD_ONLY: "keyword",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}
_PROTOCOLS = {"__call__", "__contains__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
_BLOCK = re.compile(r"(?ms)^```(python|toml|console)\n(.*?)^```")

_DUMMY = """\
format_version = 1
cell = { name = "dummy" }
limits = { min_voltage = -0.3, max_voltage = 0.3, max_current = 3.0 }
"""
_MULTISINE = "excitation = { rms = 0.5, period = 1, tones = [3, 7, 15, 31, 63] }\n"
_SCENARIOS = {
    "steady.toml": _MULTISINE
    + """\
steps = [{ periods = 8 }]
methods = { fft = {}, cross-spectrum = {}, local-polynomial = {} }
fit = { circuit = "R0-p(R1,C1)", method = "fft" }
""",
    "series.toml": _MULTISINE
    + """\
steps = [{ periods = 8 }]
methods = { block-fft = {}, stft = {}, dmfa = {}, operando = {} }
fit = { circuit = "R0-p(R1,C1)", method = "block-fft" }
""",
    "cases.toml": """\
[[cases]]
name = "sines"
excitation = { kind = "single-sine", frequencies = [5, 10], amplitudes = [0.4, 0.8] }
methods = { nleis = {}, single-sine = {} }

[[cases]]
name = "realisations"
excitation = { rms = 0.5, period = 1, tones = [3, 7, 15], phases = "random", realisations = 3 }
steps = [{ periods = 4 }]
methods = { bla = {} }
""",
    "plan.toml": """\
excitation = { band = [2, 20], tones = 4 }
design = { max_time = 10, max_error = 0.1 }
""",
}
_CALLS = (  # only ever added to, since a stored interface names them
    "run steady.toml --out steady",
    "run series.toml --out series",
    "run cases.toml --out cases",
    "analyze steady/record.h5 --out analysis",
    "fit steady/fft/impedance.csv --circuit R0-p(R1,C1) --out fit",
    "fit steady/fft/impedance.csv --out test",
    "fit series/block-fft/impedance.csv --circuit R0-p(R1,C1) --out fits",
    "fit sweeps.csv --circuit R0-p(R1,C1) --out sweeps",
    "info steady/record.h5 --json",
    "info steady/fft/impedance.csv --json",
    "sweep steady.toml --seeds 2 --grid excitation.rms=0.4 --workers 1 --out sweep",
    "design plan.toml --out design",
    "fit steady/fft/impedance.csv --circuit R0-p(R1,C1) --circuit R0-p(R1,CPE1) --out compared",
    "drt sweeps.csv --out drt",
    "bench --case short-record --workers 1 --out bench",
)


def names():
    """Each public name and each member of a class, by its dotted path."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            one = getattr(module, name)
            if inspect.isclass(one):
                found[f"{package}.{name}"] = _class(one)
                found |= {f"{package}.{name}.{method}": entry for method, entry in _methods(one).items()}
            else:
                found[f"{package}.{name}"] = {"parameters": parameters_of(one)} if callable(one) else {}
    return found


def parameters_of(function, skip=0):
    return _described(list(inspect.signature(function).parameters.values())[skip:])


def _described(parameters):
    """By name and in order: `[kind]`, or `[kind, default]`."""
    return {
        one.name: [_KINDS[one.kind]] if one.default is one.empty else [_KINDS[one.kind], _plain(one.default)]
        for one in parameters
    }


def _plain(value):
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    return value if isinstance(value, str | int | float | None) else NOT_PLAIN


def _class(cls):
    bases = [base.__name__ for base in cls.__mro__[1:-1] if base.__module__ == "builtins" or _is_public(base)]
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    fields += cls.model_fields if issubclass(cls, BaseModel) else getattr(cls, "_fields", [])
    attributes = {name for own in _own_classes(cls) for name in _attributes(own) if not name.startswith("_")}
    entry = {
        "parameters": parameters_of(cls.__init__, skip=1) if issubclass(cls, Exception) else parameters_of(cls),
        "bases": bases,
        "fields": [name for name in fields if not name.startswith("_")],
        "attributes": sorted(attributes - {*fields, *_methods(cls), "model_config"}),
    }
    return {key: value for key, value in entry.items() if value or key == "parameters"}


def _own_classes(cls):
    return [one for one in cls.__mro__ if one.__module__.partition(".")[0] in PACKAGES]


def _is_public(cls):
    return cls in _own_classes(cls) and cls.__name__ in sys.modules[cls.__module__.partition(".")[0]].__all__


def _attributes(cls):
    """What the class defines or declares, and what its methods assign to `self`."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
    stored = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    assigned = [node.attr for node in stored if getattr(node.value, "id", None) == "self"]
    return {*vars(cls), *inspect.get_annotations(cls), *assigned}


def _methods(cls):
    found = {}
    for name in sorted({name for own in _own_classes(cls) for name in vars(own)}):
        if name.startswith("_") and name not in _PROTOCOLS:
            continue
        member = inspect.getattr_static(cls, name)
        if isinstance(member, classmethod | staticmethod):
            found[name] = {"parameters": parameters_of(getattr(cls, name)), "on_the_class": True}
        elif inspect.isfunction(member):
            found[name] = {"parameters": parameters_of(member, skip=1)}
    return found


def built_in():
    """What is asked for by name, with the keywords that `estimate` and `builtin_cell` pass on to it."""
    from estimators import registry
    from instruments.profile import PROFILES
    from scenarios.files.catalogue import BUILT_IN
    from virtualcell.library import CELLS

    def keywords(function, shared):
        options = {**dict(list(inspect.signature(function).parameters.items())[1:]), **shared}
        return {"parameters": _described(one.replace(kind=one.KEYWORD_ONLY) for one in options.values())}

    of_every_method = getattr(registry, "_OF_THE_EXCITATION", {})
    return {
        **{f"method {name}": keywords(method, of_every_method) for name, method in registry.BUILT_IN.items()},
        **{f"cell {name}": keywords(cell, {}) for name, cell in CELLS.items()},
        **{f"profile {name}": {} for name in sorted(PROFILES)},
        **{f"scenario {name}": {} for name in sorted(BUILT_IN)},
    }


def commands():
    """Each command's arguments, in order, and its flags."""
    from scenarios.cli import app

    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one not in arguments]
        found[name] = {
            "arguments": [{"name": one.name, **_usage(command, one)} for one in arguments],
            "flags": {flag: _usage(command, one) for one in options for flag in (*one.opts, *one.secondary_opts)},
        }
    return found


def _usage(command, parameter):
    hinted = _parts(typing.get_type_hints(command.callback)[parameter.name])
    traits = {
        "required": parameter.required,
        "switch": getattr(parameter, "is_flag", False),
        "several": parameter.multiple or parameter.nargs == -1,
        "choices": [choice.value for part in hinted if isinstance(part, enum.EnumType) for choice in part],
    }
    default = {} if parameter.default is None else {"default": _plain(parameter.default)}
    return {trait: value for trait, value in traits.items() if value} | default


def scenario_keys():
    """For each table of a scenario file, the forms it may take: keys, as keywords, and the words they choose from."""
    from scenarios import Scenario

    found = {}
    for path, table in _tables("scenario", Scenario):
        found.setdefault(path, []).append(table)
    return found


def _tables(path, section):
    keys, choices, inner = {}, {}, []
    for key, field in section.model_fields.items():
        keys[key] = ["keyword"] if field.is_required() else ["keyword", _plain(field.default)]
        for part in _parts(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                choices.setdefault(key, []).extend(typing.get_args(part))
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                inner += _tables(f"{path}.{key}", part)
    return [(path, {"parameters": keys, "choices": choices}), *inner]


def _parts(annotation):
    return [annotation, *(part for argument in typing.get_args(annotation) for part in _parts(argument))]


def outputs():
    """For each of some small commands, the columns or top-level keys of each file that it writes."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in _SCENARIOS.items():
            Path(name).write_text(_DUMMY + text, "utf-8")
        Path("sweeps.csv").write_text(_two_sweeps(), "utf-8")
        for call in _CALLS:
            arguments = call.split()
            printed = _printed_by(arguments)
            if "--json" in arguments:
                found[call] = {"printed.json": list(json.loads(printed))}
            else:
                out = Path(arguments[-1])
                files = sorted(path for path in out.rglob("*") if path.is_file() and not _is_cached(path))
                found[call] = {path.relative_to(out).as_posix(): _heading(path) for path in files}
    return found


def _is_cached(path):
    """The finished runs of a sweep or a benchmark, whose names change with the code."""
    return path.suffix == ".npz" or path.parent.name == "runs"


def _two_sweeps():
    points = [(2**n, 1 + resistance / (1 + 0.05j * 2**n)) for resistance in (2, 3) for n in range(10)]
    return "frequency_hz,z_real_ohm,z_imag_ohm\n" + "".join(f"{f},{z.real:.4g},{z.imag:.4g}\n" for f, z in points)


def _printed_by(arguments):
    from scenarios.cli import app

    with redirect_stdout(io.StringIO()) as printed:
        status = app(arguments, standalone_mode=False)
    assert not status, printed.getvalue()
    return printed.getvalue()


def _heading(path):
    if path.suffix == ".csv":
        return next(csv.reader(path.read_text("utf-8").splitlines()))
    return list(json.loads(path.read_text("utf-8"))) if path.suffix == ".json" else []


def manual_of(checkout):
    return [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]


def blocks_of(page):
    """The examples of a page, without what they print."""
    blocks = []
    for language, text in _BLOCK.findall(page.read_text("utf-8")):
        typed = "".join(re.findall(r"(?m)^\$ .*\n", text)) if language == "console" else text
        blocks.append(f"```{language}\n{typed}```\n")
    return blocks


def _as_json(content, levels, indent=""):
    """With a line for each entry of the outer `levels`."""
    if not levels or not isinstance(content, dict) or not content:
        return json.dumps(content)
    lines = [f"{indent} {json.dumps(key)}: {_as_json(one, levels - 1, indent + ' ')}" for key, one in content.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def store(checkout, folder):
    for package in PACKAGES:
        assert Path(importlib.import_module(package).__file__).resolve().parents[1] == checkout.resolve(), package
    described = {part.__name__: part() for part in (names, built_in, commands, scenario_keys, outputs)}
    (folder / "examples").mkdir(parents=True, exist_ok=True)
    (folder / "interface.json").write_text(_as_json(described, 2) + "\n", "utf-8")
    for page in manual_of(checkout):
        if blocks := blocks_of(page):
            (folder / "examples" / page.name).write_text("\n".join(blocks), "utf-8")


if __name__ == "__main__":
    store(*map(Path, sys.argv[1:]))
