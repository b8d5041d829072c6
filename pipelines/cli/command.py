"""What every command adds to Click: a help in sections, ``--quiet`` and ``--scheduler``."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import click
from click.core import ParameterSource
from joblib import parallel_config

from ressm_features._utils.messages import warn
from ressm_features._utils.progress import Progress
from ressm_features._utils.words import listing

#: The values of a command's options, by name. One that was not given, and has no default of its
#: own, is left out, so that the library's default applies.
Args = dict[str, Any]

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 300  # a batch queue may be slow to start the first one


class Option(click.Option):
    """An option that takes a value. Its `flags` are separated by spaces, the main one first."""

    def __init__(self, flags: str, metavar: str, text: str, parse: Any = str, **more: Any) -> None:
        super().__init__(flags.split(), metavar=metavar, help=text, type=parse, **more)


class Section(NamedTuple):
    """Options that the help shows under one heading."""

    title: str
    options: Sequence[click.Parameter]
    description: str = ""


class Command(click.Command):
    """A command whose options come in `sections`, and whose function is given its `Args`."""

    def __init__(self, name: str, sections: Sequence[Section], **settings: Any) -> None:
        super().__init__(name, **settings)
        self.sections = sections
        self.params += [option for section in sections for option in section.options]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each section of the help."""
        own = [each for each in self.get_params(ctx) if each not in self.params]  # Click's --help
        for title, options, description in [*self.sections, Section("Help", own)]:
            with formatter.section(title):
                if description:
                    formatter.write_text(description)
                    formatter.write_paragraph()
                flags = [each for each in options if isinstance(each, click.Option)]
                formatter.write_dl([row for each in flags if (row := each.get_help_record(ctx))])

    def invoke(self, ctx: click.Context) -> None:
        """Run the function, on a cluster or without progress if the options say so."""
        args = ctx.params = arguments(ctx)
        if "scheduler" in args:
            _use_cluster(ctx, args["scheduler"])
        if args.get("quiet"):
            ctx.with_resource(Progress(verbose=False))
        super().invoke(ctx)


def stated(ctx: click.Context) -> Args:
    """Return the options that were typed, or taken from a plan."""
    return {
        name: value
        for name, value in ctx.params.items()
        if ctx.get_parameter_source(name) is not ParameterSource.DEFAULT
    }


def arguments(ctx: click.Context) -> Args:
    """Return the options that were stated, and those that have a default."""
    return {k: value for k, value in ctx.params.items() if value not in (None, ())} | stated(ctx)


def given(args: Args, *names: str) -> Args:
    """Return those of the named options that have a value."""
    return {name: args[name] for name in names if name in args}


def flag(name: str) -> str:
    """Spell an option's name as it is typed."""
    return "--" + name.replace("_", "-")


def refuse(args: Args, names: Iterable[str], reason: str) -> None:
    """Refuse any of the named options. The `reason` continues a sentence that lists them."""
    if idle := given(args, *names):
        raise ValueError(f"{listing(map(flag, idle))} {reason}")


def tell(args: Args, text: str, result: object = None) -> None:
    """Print any `result`, and then `text` on standard error, unless the command is quiet."""
    if not args["quiet"]:
        if result is not None:
            print(result, end="\n\n", flush=True)
        print(text, file=sys.stderr)


def _use_cluster(ctx: click.Context, address: str) -> None:
    """Point joblib at a Dask scheduler until the command ends."""
    try:
        from distributed import Client

        client = ctx.with_resource(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except ImportError as error:
        raise ImportError("--scheduler needs Dask. Run: pip install distributed") from error
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "'dask scheduler' prints, such as tcp://host:8786."
        ) from error
    if not client.nthreads():
        warn(f"Waiting for the cluster's first worker. Start one with 'dask worker {address}'.")
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    ctx.with_resource(parallel_config("dask", client=client))
