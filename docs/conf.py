"""Settings of the manual, which ``make docs`` builds without a network."""

import re
from typing import Any

import click
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from ressm_features import __version__
from ressm_pipelines.cli.main import ressm

project = "ressm-features"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_default_options = {"members": True}
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # keeps their final underscores
napoleon_use_rtype = False


class Commands(SphinxDirective):
    """A section for each command, with its ``--help``."""

    def run(self) -> list[nodes.Node]:
        """Return the sections."""
        group = click.Context(ressm, None, "ressm", terminal_width=88, **ressm.context_settings)
        commands = [
            click.Context(ressm.get_command(group, name), group, name)
            for name in ressm.list_commands(group)
        ]
        sections: list[nodes.Node] = []
        for ctx in [group, *commands]:
            title = nodes.title(text=ctx.command_path)
            text = nodes.literal_block(text=ctx.get_help(), language="text")
            sections.append(nodes.section("", title, text, ids=[nodes.make_id(ctx.command_path)]))
        return sections


def skip_member(app: Sphinx, what: str, name: str, member: Any, *rest: Any) -> bool | None:
    """Leave out the methods that scikit-learn adds to an estimator."""
    return True if re.fullmatch(r"set_\w+_request|set_output|get_metadata_routing", name) else None


def setup(app: Sphinx) -> None:
    """Register the directive and the filter."""
    app.add_directive("commands", Commands)
    app.connect("autodoc-skip-member", skip_member)
