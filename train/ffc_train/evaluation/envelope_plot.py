"""The envelope as a picture."""

from pathlib import Path
from typing import Any

from ffc_base.plots import new_figure, save_figure


def plot_envelope(envelope: dict[str, Any], path: Path) -> None:
    inertias, delays_s = (sorted({row[key] for row in envelope["largest_step"]}) for key in ("inertia", "delay_s"))
    figure, axes = new_figure(1, len(inertias), sharey=True)
    for axis, inertia in zip(axes.flat, inertias):
        for delay_s in delays_s:
            rows = [r for r in envelope["largest_step"] if (r["inertia"], r["delay_s"]) == (inertia, delay_s)]
            buses = [str(row["bus"]) for row in rows]
            axis.plot(
                buses,
                [r["policy_mw"] for r in rows],
                "o-",
                ms=4,
                label=f"policy, {delay_s * 1e3:.0f} ms delay",
            )
        axis.plot(buses, [row["optimum_mw"] for row in rows], "k^:", ms=4, label="optimum")
        axis.plot(buses, [row["droop_mw"] for row in rows], "v--", color="grey", ms=4, label="no controller")
        axis.set(title=f"inertia × {inertia:g}", xlabel="bus", xticks=range(0, len(buses), len(buses) // 15 + 1))
    axes[0, 0].set(ylabel="largest step held either way (MW)", ylim=(0, None))
    axes[0, 0].legend(loc="lower left", fontsize="small")
    figure.suptitle("Envelope on the linear model: evidence, not proof")
    save_figure(figure, path)
