"""The group of commands, and the library's errors and warnings as single lines."""

import io
import logging
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click
from tqdm import tqdm

from ressm_features import __version__

from .. import cli

#: Each command's summary, which ``ressm --help`` shows without loading the command.
COMMANDS = {
    "demo": "simulate a randomised trial and analyse it, in about a minute",
    "inspect": "summarise a folder and its table, in seconds",
    "features": "write each subject's features, from a new fit or a saved model",
    "fit": "fit the model to a folder of EEG and save it",
    "compare": "test whether EEG features predict an outcome or a treatment's effect",
    "groups": "estimate how the EEG differs between groups, along a score, or over time",
    "select": "choose the number of states and the order",
    "power": "estimate how many subjects a trial needs to find an effect modifier",
    "lock": "fit a predictor of an outcome and a treatment's effect, and save it",
    "predict": "apply a locked predictor to new patients",
    "validate": "score a locked predictor on an outside study",
    "recalibrate": "update a locked predictor's level for another laboratory",
}
_ARGUMENT = re.compile(r"(the (?=`\w+` setting))?`(?P<name>\w+)(=(?P<value>[^`]*))?`( setting)?")
#: The options that the library's messages call by another name.
_LIBRARY_NAMES = {
    "seed": "random_state",
    "condition": "conditions",
    "good_label": "higher_is_better",
    "levels": "OrderedCategories",
    "visits": "RepeatedMeasures",
    "event": "TimeToEvent",
    "leave_out_learners": "learners",
    "reference_group": "reference",
    "no_effects": "effects",
}


class _Commands(click.Group):
    """Loads only the command that is run, and reports what the library raises or warns of."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(cli, f"{cmd_name}_command", None)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> None:
        logger, handler = logging.getLogger("ressm_features"), _Warnings(ctx)
        logger.addHandler(handler)
        ctx.call_on_close(lambda: logger.removeHandler(handler))
        try:
            with warnings.catch_warnings():
                warnings.showwarning = handler.show
                super().invoke(ctx)
        except (ValueError, OSError, MemoryError, ImportError) as error:
            raise click.ClickException(_with_flags(_describe(error), ctx)) from error


class _Warnings(logging.Handler):
    """Sends warnings and the library's log to standard error, each line once."""

    def __init__(self, ctx: click.Context) -> None:
        super().__init__(logging.WARNING)
        self._ctx = ctx
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())

    def show(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if (line := _with_flags(str(message), self._ctx)) not in self._said:
            self._said.add(line)
            tqdm.write(f"ressm: warning: {line}", file=sys.stderr)  # above any progress bar


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Lower `n_jobs`, `n_states` or `n_draws`, or use fewer segments."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _with_flags(message: str, ctx: click.Context) -> str:
    """Put a message on one line, with the running command's flags for the library's arguments."""
    command = ressm.get_command(ctx, ctx.invoked_subcommand or "") or ressm
    options = {each.name: each for each in command.params if isinstance(each, click.Option)}
    options |= {other: options[name] for name, other in _LIBRARY_NAMES.items() if name in options}

    def as_flag(match: re.Match[str]) -> str:
        if (option := options.get(match["name"])) is None:
            return match[0]
        flag = option.opts[0]
        return f"{flag} {match['value']}" if match["value"] and not option.is_flag else flag

    return " ".join(_ARGUMENT.sub(as_flag, message).split())


@click.group(
    cls=_Commands,
    no_args_is_help=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Run 'ressm COMMAND --help' for a command's options. The exit status is 0 on success, "
    "1 for unusable data or paths, 2 for wrong usage, 130 after Ctrl-C and 143 after SIGTERM.",
)
@click.version_option(__version__, message="ressm %(version)s")
def ressm() -> None:
    """EEG features from a random effects state-space model.

    This is research software, not a medical device.
    """


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``ressm`` and return its exit status. Without `argv`, it is the process's own job.

    The help, the version and wrong usage raise `SystemExit` instead.
    """
    if argv is None:
        argv = sys.argv[1:]
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that workers and drafts go
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a column's letters
            sys.stdout.reconfigure(errors="backslashreplace")
    # Click would take -o=out for the path "=out".
    words = [re.sub("^-o=", "--output=", word) for word in argv]
    try:
        with ressm.make_context("ressm", words) as ctx:
            ressm.invoke(ctx)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "ressm"
        print(f"ressm: error: {error.format_message()} (see '{command} --help')", file=sys.stderr)
        sys.exit(2)
    except click.ClickException as error:
        print(f"ressm: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("ressm: interrupted", file=sys.stderr)
        return 130
    return 0
