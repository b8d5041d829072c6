"""The ``ressm`` command.

Each subcommand is a module with ``add_parser(subparsers)``, listed in ``main.COMMANDS``.
"""
