"""The directive `command-options`, which lists a command's flags as its `--help` describes them.

Many commands share the flags that describe a network. Those are listed under the name "network".
"""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from typer.core import TyperOption
from typer.main import get_command

from relay_lab.cli import app as relay_env_app


class CommandOptions(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        (name,) = self.arguments
        is_network = name == "network"
        command = get_command(relay_env_app).commands["solve" if is_network else name]
        listed = [p for p in command.params if (p.rich_help_panel == "Network") == is_network]
        summary = [] if is_network else [nodes.paragraph(text=command.help)]
        # Smart quotes would turn the two hyphens of a flag into a dash.
        flags = nodes.definition_list("", *map(_entry, listed), support_smartquotes=False)
        return [*summary, flags]


def _entry(parameter: TyperOption) -> nodes.definition_list_item:
    spelling = " / ".join(parameter.opts + parameter.secondary_opts)
    if parameter.param_type_name == "argument":
        spelling = parameter.name.upper()
    elif not parameter.is_flag:
        spelling += " " + (parameter.metavar or "VALUE")
    meaning = parameter.help
    if parameter.default is not None and parameter.default is not False:
        meaning += f" Default: {parameter.default}."
    term = nodes.term("", "", nodes.literal(text=spelling))
    return nodes.definition_list_item("", term, nodes.definition("", nodes.paragraph(text=meaning)))


def setup(app: Sphinx) -> None:
    app.add_directive("command-options", CommandOptions)
