"""Figures with one look, drawn without a display. Needs matplotlib, which a device does not have."""

import io
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure

from ffc_base.errors import InputError
from ffc_base.files import write_atomic

# A name with dollar signs in it is a name, not a formula.
rcParams["text.parse_math"] = False
rcParams["axes.formatter.use_mathtext"] = False
rcParams["axes.formatter.useoffset"] = False


def new_figure(rows: int, columns: int, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(9, 4.4 * columns), max(4.2, 2.9 * rows)), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axis in axes.flat:
        axis.grid(alpha=0.3)
    return figure, axes


def log_scale(axis: Any, name: str) -> None:
    """Matplotlib's own labels for a logarithmic axis are formulas."""
    axis.set(**{f"{name}scale": "log"})
    getattr(axis, f"{name}axis").set_major_formatter("{x:g}")
    getattr(axis, f"{name}axis").set_minor_formatter("")


def save_figure(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    write_atomic(path, buffer.getvalue())
