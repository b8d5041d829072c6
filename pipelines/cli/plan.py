"""An analysis plan: a command's options in a TOML file.

The keys, their types and their checks all come from the command's table, so a new option needs no
code here. A plan is read by turning it into the words of a command line.
"""

import argparse
import difflib
import os
import shlex
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ressm_features import __version__
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.saving.migrations import FORMER_DEFAULT
from ressm_features.tables.ids import columns_like

from ..report.comparison import RECORD_KEY
from . import outcomes
from .command import UNSET, Command, Option, Parser, UsageError
from .values import names

#: Each option's key, and the texts that it was given, one for each time.
Texts = dict[str, list[str]]

#: A plan of format 1 was saved without this number, and is known by its header.
_FORMAT = 2
_HEADER = "# An analysis plan, written by ressm"
_NOT_KEYS = ("plan", "write_plan")
_NO_EFFECT = ("output", "quiet", "report", "n_jobs", "scheduler")  # on the results
_KINDS = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "text in quotes",
    list: "a list of texts in quotes",
}


def file_option(text: str) -> Option:
    """Return the option that names a plan."""
    return Option("--plan", "FILE", text, Path, default=None)


@dataclass(frozen=True)
class Plan:
    """The options of one run, from its plan file and its command line."""

    #: Such as ``ressm compare``.
    prog: str
    options: Mapping[str, Option]
    texts: Texts
    #: The keys for which the command line departs from the file.
    departures: Sequence[str] = ()

    def words(self) -> list[str]:
        """Spell the options as a command line."""
        words: list[str] = []
        for key, option in self.options.items():
            for text in self.texts.get(key, ()):
                if option.positional:
                    words.insert(0, f"./{text}" if text.startswith("-") else text)
                else:
                    words.append(option.flag + f"={text}" * (option.metavar is not None))
        return words

    def completed(self, defaults: Mapping[str, Any]) -> "Plan":
        """Spell out the `defaults`, by destination, of the options that were not given."""
        texts = {
            key: [as_text(value)]
            for key, option in self.options.items()
            if option.metavar is not None
            and (value := defaults.get(option.name)) not in (None, (), [])
        }
        return replace(self, texts=texts | self.texts)

    def seen_from(self, folder: Path, output: str | None = None) -> "Plan":
        """Make relative paths start at `folder`, and drop what concerns only this machine."""
        texts = {
            key: [_moved(self.options[key], text, Path(), folder) for text in own]
            for key, own in self.texts.items()
            if key == "output" or key not in _NO_EFFECT
        }
        return replace(self, texts=texts if output is None else texts | {"output": [output]})

    def command(self) -> str:
        """Give the whole command, quoted for a POSIX shell."""
        return f"{self.prog} {shlex.join(self.words())}"

    def toml(self) -> str:
        """Give the text of the plan's file."""
        values = {
            key: _value(option, self.texts[key])
            for key, option in self.options.items()
            if key in self.texts
        }
        values = {"format": _FORMAT} | values
        return (
            f"{_HEADER} {__version__}. Relative paths start here.\n"
            f"# Run it with: {self.prog} --plan FILE\n\n{tomli_w.dumps(values)}"
        )


def parse(
    command: Command, parser: argparse.ArgumentParser, words: Sequence[str]
) -> argparse.Namespace:
    """Parse a command's words, with those of its ``--plan``. The result has ``this_plan``."""
    args = argparse.Namespace()
    if "plan" in command.options:
        words, args.this_plan = _with_plan(command, parser.prog, words)
    # Only intermixed parsing finds an optional folder that follows an option, but it ignores "--".
    return (parser.parse_args if "--" in words else parser.parse_intermixed_args)(words, args)


def warn_of_departures(args: argparse.Namespace) -> list[str]:
    """Warn if the command line changed the plan, and return that warning in a list."""
    if not (keys := args.this_plan.departures):
        return []
    changed = listing(keys, len(keys))
    warn(
        text := f"This run departs from the plan {args.plan.name}: the command line set {changed}."
    )
    return [text]


def _with_plan(command: Command, prog: str, words: Sequence[str]) -> tuple[list[str], Plan]:
    """Return a command's words with those of its ``--plan`` added, and the plan of the run."""
    options = command.options
    literal = Parser(prog=prog, add_help=False, argument_default=UNSET)
    for key, option in options.items():
        if option.positional:
            literal.add_argument(key, nargs="?")
        else:
            flags = filter(None, [option.flag, option.alias])
            if option.metavar is None:
                literal.add_argument(*flags, dest=key, action="append_const", const="")
            else:
                value: Any = {"nargs": "?", "const": ""} if option.optional_value else {}
                literal.add_argument(*flags, dest=key, action="append", **value)
    found, unknown = literal.parse_known_args(words)
    typed = {key: [own] if isinstance(own, str) else own for key, own in vars(found).items()}
    if "plan" not in typed or {"-h", "--help"} & set(unknown):
        return list(words), Plan(prog, options, _without(typed, _NOT_KEYS))
    path = Path(typed["plan"][-1])
    try:
        planned = (command.read_plan or partial(_read, options))(path, typed)
    except (OSError, ValueError) as error:
        raise UsageError(f"plan {path}: {getattr(error, 'strerror', None) or error}") from None
    departures = [
        key
        for key, option in options.items()
        if key in _without(typed, _NOT_KEYS + _NO_EFFECT)
        and not _agree(option, typed[key], planned.get(key))
    ]
    everything = Plan(prog, options, planned | typed)
    own = _without(everything.texts, _NOT_KEYS)
    return everything.words() + unknown, Plan(prog, options, own, departures)


def _read(options: Mapping[str, Option], path: Path, typed: Texts) -> Texts:
    values = tomllib.loads(content := path.read_text(encoding="utf-8-sig"))
    if (version := values.pop("format", 1 if _HEADER in content else _FORMAT)) not in (1, _FORMAT):
        raise ValueError(f"this release does not know its format, {version!r}. Upgrade it")
    if RECORD_KEY in values:
        raise ValueError(
            "it records a run on data that were not read from a folder, by 'ressm demo' or from "
            "Python. Repeat that run as its report says"
        )
    options, texts = _without(options, _NOT_KEYS), {}
    for written, value in values.items():
        key = written.replace("-", "_")
        if key not in options:
            close = difflib.get_close_matches(key, options, n=1)
            advice = f"Did you mean {close[0]}?" if close else "The keys are the options' names"
            raise ValueError(f"unknown key {written}. {advice}")
        if key in texts:
            raise ValueError(f"{key} is given twice. Keep one")
        try:
            own = _texts(options[key], value)
        except ValueError as error:
            raise ValueError(f"{written} = {value!r} is not valid: {error}") from None
        texts[key] = [_moved(options[key], text, path.parent, Path()) for text in own]
    if version == 1:
        texts = _implied_by_format_1(texts, typed) | texts
        if texts.get("features") == ["default"]:
            texts["features"] = [",".join(FORMER_DEFAULT)]
    return {key: own for key, own in texts.items() if own}


def _implied_by_format_1(planned: Texts, typed: Texts) -> Texts:
    """Spell out that no question came first, and that higher was better unless said otherwise."""
    run = planned | typed

    def listed(key: str) -> list[str]:
        return [name for text in run.get(key, ()) for name in names(text)]

    labelled = outcomes.by_outcome("good_label", run.get("good_label", ()), listed("outcome"))
    stated = [*listed("lower_is_better"), *labelled]
    higher = [
        name
        for name in names(",".join(planned.get("outcome", ())))
        if columns_like(listed("outcome"), name) and not columns_like(stated, name)
    ]
    return {"higher_is_better": higher, "primary_question": ["none"]}


def _texts(option: Option, value: Any) -> list[str]:
    """Spell a plan's value as it would be typed, and refuse one of the wrong type."""
    items = value if isinstance(value, list) else [value]
    if type(value) not in _KINDS:
        raise ValueError("a plan holds no tables or dates; write it as on the command line")
    if isinstance(value, list) and not all(isinstance(item, str) for item in items):
        raise ValueError("a list must hold texts in quotes")
    if option.metavar is None:
        texts = [""] * (value is True)
    else:
        texts = [as_text(item) for item in (items if option.action != "store" else [value])]
    read = _value(option, texts)
    one_for_list = isinstance(read, list) and isinstance(value, str)
    if _KINDS[type(read)] != _KINDS[type(value)] and not one_for_list:
        raise ValueError(f"give {_KINDS[type(read)]}")
    if isinstance(value, list) and len(read) > len(value):
        raise ValueError("a name cannot hold a comma")
    return texts


def _value(option: Option, texts: Sequence[str]) -> Any:
    """Give an option's value in TOML's types, or as it was typed if they cannot hold it."""
    if option.metavar is None:
        return bool(texts)
    parsed = [_parsed(option, text) for text in texts]
    if option.action != "store":
        lists = all(isinstance(each, list) for each in parsed)
        return [name for each in parsed for name in each] if lists else list(texts)
    last = parsed[-1]
    return last if type(last) in _KINDS and _parsed(option, as_text(last)) == last else texts[-1]


def _parsed(option: Option, text: str) -> Any:
    try:
        value = option.parse(text)
    except argparse.ArgumentTypeError as error:
        raise ValueError(error) from None
    except ValueError:
        whole = option.parse.__name__ == "int"
        raise ValueError("give a whole number" if whole else "give a number") from None
    if option.choices is not None and value not in option.choices:
        raise ValueError(f"choose among {', '.join(map(repr, option.choices))}")
    return value


def as_text(value: Any) -> str:
    """Spell a value as it would be typed."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _agree(option: Option, typed: list[str], planned: list[str] | None) -> bool:
    try:
        if planned is not None and isinstance(path := _parsed(option, typed[-1]), Path):
            return path.resolve() == Path(planned[-1]).resolve()
        return planned is not None and _value(option, typed) == _value(option, planned)
    except ValueError:
        return False  # the parser is about to say why


def _moved(option: Option, text: str, start: Path, new_start: Path) -> str:
    """Respell a relative path for another starting folder, and leave all else as it is."""
    if option.metavar is None or not isinstance(path := _parsed(option, text), Path):
        return text
    if (path := path.expanduser()).is_absolute():
        return path.as_posix()
    target = (start / path.parent).resolve() / path.name
    try:
        return Path(os.path.relpath(target, new_start.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()


def _without(entries: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: entry for key, entry in entries.items() if key not in keys}
