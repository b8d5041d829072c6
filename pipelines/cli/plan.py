"""An analysis plan: a command's options in a TOML file, which become Click's ``default_map``.

The keys, their types and their checks come from the options, so a new one seldom needs code here.
"""

import difflib
import os
import re
import shlex
import tomllib
from pathlib import Path, PureWindowsPath
from typing import Any

import click
import tomli_w

from ressm_features import __version__
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.saving.migrations import FORMER_DEFAULT
from ressm_features.tables.ids import columns_like

from ..report.comparison import RECORD_KEY
from .command import Args, Command, flag, stated
from .options import ListOption, joined
from .roles import by_outcome

#: A plan of format 1 was saved without this number, and is known by its header.
_FORMAT = 2
_HEADER = "# An analysis plan, written by ressm"
_NOT_KEYS = ("plan", "write_plan")
_NO_EFFECT = (*_NOT_KEYS, "output", "quiet", "report", "n_jobs", "scheduler")  # on the results
#: The options that take labels or codes, which a plan may write as numbers.
_LABELS = (
    "visits", "baseline", "levels", "good_label", "control", "na_values", "task", "session", "run",
    "annotation", "annotation_end",
)  # fmt: skip
#: A path in double quotes with a single backslash, other than the escape of a letter or a quote.
_ESCAPED_PATH = re.compile(
    r'^\s*(folder|table|output|pattern)\s*=\s*"(?:[^"\\\n]|\\\\)*\\(?!\\|u[\da-fA-F]{4}|"[^#\n]*")',
    re.MULTILINE,
)
_KINDS = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "text in quotes",
    list: "a list of texts in quotes",
}


class PlannedCommand(Command):
    """A command that takes the options that are not typed from its ``--plan``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse twice: first to find the plan and what is typed beside it."""
        if not ctx.resilient_parsing and {"-h", "--help"}.isdisjoint(args):
            typed = stated(self.make_context(None, list(args), ctx.parent, resilient_parsing=True))
            try:
                planned = self.read_plan(typed["plan"], typed) if "plan" in typed else {}
            except (OSError, ValueError) as error:
                ctx.fail(f"plan {typed['plan']}: {getattr(error, 'strerror', None) or error}")
            ctx.default_map = {key: _as_typed(key, value) for key, value in planned.items()}
        return super().parse_args(ctx, args)

    def read_plan(self, path: Path, typed: Args) -> Args:
        """Return the values of the options that a file holds or implies."""
        values = tomllib.loads(content := _read_text(path))
        version = values.pop("format", 1 if _HEADER in content else _FORMAT)
        if version not in (1, _FORMAT):
            raise ValueError(f"this release does not know its format, {version!r}. Upgrade it")
        if RECORD_KEY in values:
            raise ValueError(
                "it records a run on data that were not read from a folder, by 'ressm demo' or "
                "from Python. Repeat that run as its report says"
            )
        planned: Args = {}
        for written, value in values.items():
            if (key := written.replace("-", "_")) not in _options():
                close = difflib.get_close_matches(key, _options(), n=1)
                advice = f"Did you mean {close[0]}?" if close else "The keys are the options' names"
                raise ValueError(f"unknown key {written}. {advice}")
            if key in planned:
                raise ValueError(f"{key} is given twice. Keep one")
            try:
                parsed = _from_toml(key, value)
                if isinstance(parsed, Path) and key not in typed:
                    parsed = _local_path(value)
                planned[key] = _moved(parsed, path.parent, Path())
            except (ValueError, click.BadParameter) as error:
                raise ValueError(f"{written} = {value!r} is not valid: {error}") from None
        planned = {key: value for key, value in planned.items() if value != ()}
        return _with_meaning_of_format_1(planned, typed) if version == 1 else planned


def _read_text(path: Path) -> str:
    """Read a plan, and refuse a Windows path whose backslashes TOML would take for escapes."""
    try:
        content = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text. Save it again with that encoding") from None
    if found := _ESCAPED_PATH.search(content):
        raise ValueError(
            f"{found[1]} has a backslash between double quotes, where TOML takes it for an escape. "
            "Write a Windows path with forward slashes, or between single quotes"
        )
    return content


def _local_path(text: str) -> Path:
    """Read a path that may have been written on Windows."""
    path = PureWindowsPath(text)
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise ValueError(
            f"it is a Windows path, and this computer has no {path.drive}. Give the path here, or "
            "one that starts at the plan's folder"
        )
    return Path(text.replace("\\", "/"))


def _with_meaning_of_format_1(planned: Args, typed: Args) -> Args:
    """Spell out its default features, that no question came first, and that higher was better."""
    run: Args = {"outcome": [], "good_label": [], "lower_is_better": []} | planned | typed
    labelled = by_outcome("good_label", run["good_label"], run["outcome"])
    higher = [
        name
        for name in planned.get("outcome", ())
        if columns_like(run["outcome"], name)
        and not columns_like([*run["lower_is_better"], *labelled], name)
    ]
    former = {"features": list(FORMER_DEFAULT)} if planned.get("features") == "default" else {}
    return {"higher_is_better": higher, "primary_question": "none"} | planned | former


def departures() -> list[str]:
    """Return, in a list, any sentence that says how the command line changed the plan."""
    ctx = click.get_current_context()
    planned, run = ctx.default_map or {}, stated(ctx)
    keys = [
        key
        for key, option in _options().items()
        if "plan" in run and key in run and key not in _NO_EFFECT
        if key not in planned
        or _resolved(option.type_cast_value(ctx, planned[key])) != _resolved(run[key])
    ]
    if not keys:
        return []
    changed = listing(keys, len(keys))
    return [f"This run departs from the plan {run['plan'].name}: the command line set {changed}."]


def warn_of_departures() -> None:
    """Warn if the command line changed the plan."""
    for sentence in departures():
        warn(sentence)


def to_toml(args: Args, folder: Path, output: str | None = None) -> str:
    """Give the text of a plan that is kept in `folder`."""
    values = {key: _to_toml(value) for key, value in _seen_from(args, folder, output).items()}
    return (
        f"{_HEADER} {__version__}. Relative paths start here.\n"
        f"# Run it with: ressm compare --plan FILE\n\n{tomli_w.dumps({'format': _FORMAT} | values)}"
    )


def to_command(args: Args, folder: Path, output: str) -> str:
    """Give the same as a command to run in `folder`, quoted for a POSIX shell."""
    values = _seen_from(args, folder, output)
    study = [_as_text(values.pop("folder"))] if "folder" in values else []
    words = [f"./{text}" if text.startswith("-") else text for text in study]
    for key, value in values.items():
        each = value if isinstance(value, tuple) else [value]
        words += [f"{flag(key)}={_as_text(item)}" for item in each]
    return f"ressm compare {shlex.join(words)}"


def _seen_from(args: Args, folder: Path, output: str | None) -> Args:
    """Make relative paths start at `folder`, and drop what concerns only this machine."""
    values = {
        key: _moved(_parsed(key, args[key]), Path(), folder)
        for key, option in _options().items()
        if key in args and (args[key] or not option.multiple)
        if key == "output" or key not in _NO_EFFECT
    }
    return values if output is None else values | {"output": output}


def _options() -> dict[str, click.Parameter]:
    """Return the current command's options that a plan may hold, by their keys."""
    params = click.get_current_context().command.params
    return {str(each.name): each for each in params if each.name not in _NOT_KEYS}


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={each}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return joined(value)
    return value.as_posix() if isinstance(value, Path) else "none" if value is None else str(value)


def _as_typed(key: str, value: Any) -> str | list[str]:
    """Spell a value as it would be typed: for an option that may be repeated, as a list."""
    if isinstance(option := _options().get(key), ListOption):
        return [_as_text(value)]
    if option is not None and option.multiple:
        return [_as_text(each) for each in (value if isinstance(value, list | tuple) else [value])]
    return _as_text(value)


def _parsed(key: str, value: Any) -> Any:
    """Return what an option makes of a value."""
    return _options()[key].type_cast_value(click.get_current_context(), _as_typed(key, value))


def _to_toml(value: Any) -> Any:
    """Give a value in TOML's types, or as it is typed if they cannot hold it."""
    if isinstance(value, tuple):
        return list(value)
    return value if type(value) in _KINDS else _as_text(value)


def _from_toml(key: str, value: Any) -> Any:
    """Parse a plan's value, and refuse one of the wrong type."""
    if type(value) not in _KINDS:
        raise ValueError("a plan holds no tables or dates; write it as on the command line")
    if key in _LABELS:
        value = [_label(item) for item in value] if isinstance(value, list) else _label(value)
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        raise ValueError("a list must hold texts in quotes")
    expected = _to_toml(parsed := _parsed(key, value))
    one_for_list = isinstance(expected, list) and isinstance(value, str)
    if _KINDS[type(expected)] != _KINDS[type(value)] and not one_for_list:
        raise ValueError(f"give {_KINDS[type(expected)]}")
    return parsed


def _label(value: Any) -> Any:
    return str(value).removesuffix(".0") if type(value) in (int, float) else value


def _resolved(value: Any) -> Any:
    return value.resolve() if isinstance(value, Path) else value


def _moved(value: Any, start: Path, new_start: Path) -> Any:
    """Respell a relative path for another starting folder, and leave all else as it is."""
    if not isinstance(value, Path) or (value := value.expanduser()).is_absolute():
        return value
    target = (start / value.parent).resolve() / value.name
    try:
        return Path(os.path.relpath(target, new_start.resolve()))
    except ValueError:  # on another drive
        return target
