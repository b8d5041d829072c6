"""A selection criterion against the number of states."""

from matplotlib.axes import Axes

from ..inference.draws import check_choice
from ..selection.search import CRITERIA, Selection, choose
from .style import colours, legend_above, one_axes


def plot_criteria(
    selection: Selection, criterion: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a criterion, by default the one that decided, with a line for each order.

    A ring marks the model that this criterion selects.
    """
    table, criterion = selection.table, criterion or selection.criterion
    check_choice("criterion", criterion, [name for name in CRITERIA if name in table])
    held_out = criterion == "held_out"
    values = table[criterion] - (0 if held_out else table[criterion].min())
    ax = one_axes(ax, 5, 3.4)
    for order, colour in colours(table["order"].unique()).items():
        own = table["order"] == order
        errors = table.loc[own, "held_out_se"] if held_out else None
        states, label = table.loc[own, "n_states"], f"order {order}"
        ax.errorbar(states, values[own], errors, color=colour, marker="o", ms=4, label=label)
    best = choose(table, criterion)
    ax.plot(table["n_states"].iloc[best], values.iloc[best], "o", mfc="none", mec="k", ms=12)
    ax.set_xticks(table["n_states"].unique())
    name = "held-out log-likelihood\nper value" if held_out else f"{criterion} above its lowest"
    ax.set(xlabel="number of states", ylabel=name)
    legend_above(ax)
    return ax
