"""A program written against a release must work with this one. Never regenerate or edit what is stored.

`stored/v1` holds the interface and the examples of release fb841c0, as `support/interface.py` described them.
`stored/release-2` holds the same for the second release, whose files still have format version 1.
"""

import json
from pathlib import Path

import interface
import pytest

ROOT = Path(__file__).parents[1]
RELEASES = [ROOT / "tests/stored" / name for name in ("v1", "release-2")]


def broken_calls(released, today):
    """Why a call that suited the released parameters could fail, or mean something else, with today's."""
    places = [name for name, (kind, *_) in today.items() if kind in ("positional", "either")]
    kinds = [kind for kind, *_ in today.values()]
    for place, (name, (kind, *default)) in enumerate(released.items()):
        if kind in ("*", "**"):
            if kind not in kinds or (kind == "*" and len(places) != place):
                yield f"{kind}{name} is gone or has moved"
        elif name not in today:
            yield f"{name} is gone"
        elif kind != "keyword" and places[place : place + 1] != [name]:
            yield f"{name} has left place {place}"
        elif kind != "positional" and today[name][0] not in ("either", "keyword"):
            yield f"{name} is no longer a keyword"
        elif default and len(today[name]) == 1:
            yield f"{name} has lost its default"
        elif default not in ([], [interface.NOT_PLAIN], today[name][1:]):
            yield f"the default of {name} was {default[0]!r}, and is {today[name][1]!r}"
    for name, (kind, *default) in today.items():
        if name not in released and kind not in ("*", "**") and not default:
            yield f"{name} is new and required"


def broken_name(released, today):
    yield from broken_calls(released.get("parameters", {}), today.get("parameters", {}))
    if released.get("on_the_class") and not today.get("on_the_class"):
        yield "it needs an instance"
    yield from lost("the base", released.get("bases", ()), today.get("bases", ()))
    yield from lost("the field", released.get("fields", ()), today.get("fields", ()))
    readable = [*today.get("attributes", ()), *today.get("fields", ())]
    yield from lost("the attribute", released.get("attributes", ()), readable)


def broken_command(released, today):
    """The name of an argument is never typed, so only its place counts."""
    old, new = ({**dict(enumerate(one["arguments"])), **one["flags"]} for one in (released, today))
    yield from lost("the argument or flag", old, new)
    for name, usage in new.items():
        if usage.get("required") and not old.get(name, {}).get("required"):
            yield f"{name} has become required"
        if (was := old.get(name)) is None:
            continue
        if was.get("switch") != usage.get("switch") or (was.get("several") and not usage.get("several")):
            yield f"{name} takes another number of values"
        if not was.get("required") and was.get("default") != usage.get("default"):
            yield f"the default of {name} was {was.get('default')!r}, and is {usage.get('default')!r}"
        if "choices" in usage:
            yield from lost(f"for {name}, the choice", was.get("choices", ()), usage["choices"])


def broken_table(released, today):
    """Each released form of a table must suit one of today's."""

    def broken_form(old, new):
        yield from broken_calls(old["parameters"], new["parameters"])
        for key, choices in new["choices"].items():
            yield from lost(f"for {key}, the choice", old["choices"].get(key, ()), choices)

    for old in released:
        yield from min((list(broken_form(old, new)) for new in today), key=len)


def broken_files(released, today):
    yield from lost("the file", released, today)
    for file, names in released.items():
        found = today.get(file, names)
        if file.endswith(".json"):
            yield from lost(f"in {file}, the key", names, found)
        elif found[: len(names)] != names:
            yield f"{file} began with {names}, and has {found}"


def lost(what, released, today):
    return (f"{what} {name} is gone" for name in released if name not in today)


COMPARISONS = {
    "names": broken_name,
    "built_in": broken_name,
    "commands": broken_command,
    "scenario_keys": broken_table,
    "outputs": broken_files,
}


@pytest.mark.parametrize("part", COMPARISONS)
def test_the_released_interface(part):
    today = getattr(interface, part)()
    breaks = [
        f"{release.name}: {name}: {reason}"
        for release in RELEASES
        for name, released in json.loads((release / "interface.json").read_text("utf-8"))[part].items()
        for reason in (COMPARISONS[part](released, today[name]) if name in today else ["it is gone"])
    ]
    assert not breaks, "\n".join(breaks)


@pytest.mark.parametrize(
    ("today", "reason"),
    [
        (lambda a, b=1, new=0, c=2, *, other=0: None, None),
        (lambda b=1, a=0, *, c=2: None, "a has left place 0"),
        (lambda a, *, b=1, c=2: None, "b has left place 1"),
        (lambda a, /, b=1, *, c=2: None, "a is no longer a keyword"),
        (lambda a, b=1, **options: None, "c is gone"),
        (lambda a, b, *, c=2: None, "b has lost its default"),
        (lambda a, b=1, *, c=3: None, "the default of c was 2, and is 3"),
        (lambda a, b=1, *, c=2, new: None, "new is new and required"),
    ],
)
def test_a_broken_call_is_noticed(today, reason):
    released = interface.parameters_of(lambda a, b=1, *, c=2: None)
    assert next(broken_calls(released, interface.parameters_of(today)), None) == reason


def is_still_in_the_manual(page):
    """Whether one of today's pages has all its blocks, in their order. If so, test_docs.py runs them."""
    blocks = interface.blocks_of(page)
    pages = (iter(interface.blocks_of(one)) for one in interface.manual_of(ROOT))
    return any(all(block in remaining for block in blocks) for remaining in pages)


@pytest.mark.parametrize(
    "page",
    [page for one in RELEASES for page in sorted(one.glob("examples/*.md")) if not is_still_in_the_manual(page)],
    ids=lambda page: f"{page.parents[1].name}-{page.stem}",
)
def test_the_released_examples(page, examples):
    examples(page)
