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


def summary_of(rows: list[Row], measured_again: int) -> dict[str, dict[str, float | None]]:
    """For each stage, its best checkpoint and when it ended.

    Costs from before the round in which the events were last `measured_again` cannot be compared with later ones.
    """
    stages = {}
    for stage in dict.fromkeys(row.stage for row in rows):
        own = [row for row in rows if row.stage == stage]
        best = min(
            [row for row in rows[measured_again:] if row.stage == stage] or own,
            key=lambda row: math.inf if row.cost is None else row.cost,
        )
        stages[stage] = {"held_share": best.held_share, "effort_ratio": best.effort_ratio, "ended_s": own[-1].seconds}
    return stages


def plot_learning_curve(path: Path, rows: list[Row]) -> None:
    figure, axes = new_figure(2, 3)
    figure.set_size_inches(14, 7)
    axes[1, 2].set_visible(False)
    axes[1, 0].set_ylim(-0.05, 1.05)
    panels = {
        "reward": "mean episode reward (each stage's own)",
        "critic_loss": "critic loss",
        "cost": "validation: loss, which picks the checkpoint",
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
