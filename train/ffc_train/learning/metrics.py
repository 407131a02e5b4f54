"""A run's metrics file and its learning curve."""

import math
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from ffc_base.files import write_atomic
from ffc_base.plots import log_scale, new_figure, save_figure


@dataclass
class Row:
    """One round. The last three are its `validation.Standing`, where it was validated."""

    stage: str
    episodes: int
    reward: float
    actor_loss: float | None = None
    critic_loss: float | None = None
    seconds: float = 0.0
    held_share: float | None = None
    effort_ratio: float | None = None
    cost: float | None = None


def write_metrics(path: Path, rows: list[Row]) -> None:
    lines = [[field.name for field in fields(Row)]]
    lines += [[f"{v:.6g}" if isinstance(v, float) else "" if v is None else str(v) for v in astuple(r)] for r in rows]
    write_atomic(path, "".join(",".join(line) + "\n" for line in lines))


def summary_of(rows: list[Row]) -> dict[str, dict[str, float | None]]:
    """For each stage, its best checkpoint and when it ended."""
    stages = {}
    for stage in dict.fromkeys(row.stage for row in rows):
        own = [row for row in rows if row.stage == stage]
        best = min(own, key=lambda row: math.inf if row.cost is None else row.cost)
        stages[stage] = {"held_share": best.held_share, "effort_ratio": best.effort_ratio, "ended_s": own[-1].seconds}
    return stages


def plot_learning_curve(path: Path, rows: list[Row]) -> None:
    figure, axes = new_figure(2, 2)
    panels = {
        "reward": "mean episode reward (each stage's own)",
        "critic_loss": "critic loss",
        "held_share": "validation: share held",
        "effort_ratio": "validation: effort ratio",
    }
    for axis, (name, title) in zip(axes.flat, panels.items()):
        for stage in dict.fromkeys(row.stage for row in rows):
            own = [row for row in rows if row.stage == stage and getattr(row, name) is not None]
            axis.plot([row.seconds for row in own], [getattr(row, name) for row in own], ".-", ms=3, label=stage)
        axis.set(title=title, xlabel="training time (s)")
    axes[0, 0].legend()
    if any(row.critic_loss for row in rows):
        log_scale(axes[0, 1], "y")
    save_figure(figure, path)
