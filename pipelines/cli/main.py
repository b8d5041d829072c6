"""Parsing the command line, and turning failures into one line on standard error."""

import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from .command import Parser, UsageError
from .interruption import Interruption
from .messages import Messages

#: Each is a module of this package. They load slowly, so only once Ctrl-C is taken care of.
COMMANDS = (
    "demo",
    "inspect",
    "features",
    "fit",
    "compare",
    "groups",
    "select",
    "power",
    "lock",
    "predict",
    "validate",
    "recalibrate",
)

_EPILOG = (
    "Run 'ressm COMMAND --help' for a command's options. The exit status is 0 on success, "
    "1 for unusable data or paths, 2 for wrong usage, 130 after Ctrl-C and 143 after SIGTERM."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``ressm`` and return its exit status. Without `argv`, it is the process's own job."""
    interruption = Interruption()
    if argv is None:
        interruption.install()
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a column's letters
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if argv is None else argv, interruption)
    except BaseException as error:
        # Compiled code may pass an interruption on as an error of another kind.
        if not (interruption.happened or isinstance(error, KeyboardInterrupt)):
            raise
        return interruption.report()


def _run(argv: Sequence[str], interruption: Interruption) -> int:
    from ressm_features._utils.progress import Progress

    from . import plan
    from .cluster import on_cluster

    main_parser, parsers = _parsers(argv)
    if not argv or argv[0] not in parsers:
        main_parser.parse_args(argv)  # shows the help or the version, or says what is wrong
        main_parser.error("the command must come first")
    name, *words = argv
    module, parser = import_module(f".{name}", __package__), parsers[name]
    with Messages(module.COMMAND) as messages:
        try:
            args = plan.parse(module.COMMAND, parser, words)
            silence = Progress(verbose=False) if getattr(args, "quiet", False) else nullcontext()
            with on_cluster(args), silence:
                module.run(args)
        except UsageError as error:
            parser.error(str(error))
        except (ValueError, OSError, MemoryError, ImportError) as error:
            if interruption.happened:
                raise
            messages.say_error(error)
            return 1
    return 0


def _parsers(argv: Sequence[str]) -> tuple[Parser, dict[str, Parser]]:
    """Build the main parser and the commands', of which only the named one if there is one."""
    from ressm_features import __version__

    parser = Parser(
        prog="ressm",
        description="EEG features from a random effects state-space model. "
        "Research software, not a medical device.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"ressm {__version__}")
    subparsers = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name in [name for name in argv[:1] if name in COMMANDS] or COMMANDS:
        import_module(f".{name}", __package__).COMMAND.add_to(subparsers, name)
    return parser, dict(subparsers.choices)
