"""What every plot shares: axes, users' text, and saving."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from arraytecc.errors import check_choice
from arraytecc.files import PathLike, refuse_existing, replacing


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Only a user's own session needs pyplot and its backend.

    return plt.subplots(layout="constrained")[1]


def plain(text: object) -> str:
    """Keep Matplotlib from reading text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def check_figure_path(path: PathLike, *, overwrite: bool = False) -> str:
    """Refuse a path that cannot take a new figure; return the format that it asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    check_choice(f"The extension of {path}", kind, FigureCanvasBase.get_supported_filetypes())
    refuse_existing(path, overwrite=overwrite)
    return kind


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a figure in the format that its extension names."""
    kind = check_figure_path(path, overwrite=overwrite)
    with replacing(path) as partial:
        figure.savefig(partial, format=kind, dpi=120)
