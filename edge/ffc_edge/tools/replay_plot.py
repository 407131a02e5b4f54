"""What the controller would have done, as a picture. Needs matplotlib."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ffc_base.plots import new_figure, save_figure
from ffc_edge.control import state as bits
from ffc_edge.control.spec import Spec
from ffc_edge.tools.replay import OPEN_LOOP, Replay


def plot_replay(replay: Replay, spec: Spec, path: Path) -> None:
    figure, axes = new_figure(2, 1, sharex=True)
    top, bottom = axes.flat
    start_us = replay.ticks[0].time_us
    times = np.array([(tick.time_us - start_us) / 1e6 for tick in replay.ticks])
    blind = np.array([bool(tick.state & bits.BLIND) for tick in replay.ticks])
    top.plot(
        times,
        np.where(blind, np.nan, [tick.frequency_hz for tick in replay.ticks]),
        label="as the controller saw it",
    )
    top.axhspan(
        spec.nominal_hz - spec.arm_hz,
        spec.nominal_hz + spec.arm_hz,
        color="green",
        alpha=0.08,
        label="arming band",
    )
    if blind.any():
        top.fill_between(
            times,
            0,
            1,
            blind,
            color="grey",
            alpha=0.3,
            transform=top.get_xaxis_transform(),
            label="no usable data",
        )
    for bus, setpoints in zip(spec.converter_buses, zip(*(tick.setpoints_mw for tick in replay.ticks))):
        bottom.step(times, setpoints, where="post", label=f"converter {bus}")
    for bit, colour, name in ((bits.FLOOR, "tab:purple", "floor"), (bits.CEILING, "tab:red", "ceiling")):
        if (decided := np.array([bool(tick.state & bit) for tick in replay.ticks])).any():
            style = {"color": colour, "alpha": 0.15, "linewidth": 0, "step": "post", "label": f"the {name} decided"}
            # A tick's setpoint stands until the next tick.
            spans = decided | np.pad(decided, (1, 0))[:-1]
            bottom.fill_between(times, 0, 1, spans, transform=bottom.get_xaxis_transform(), **style)
    top.set(ylabel="frequency (Hz)", title=f"{Path(replay.source).name}\n{OPEN_LOOP}")
    # A file that counts seconds from zero has no date.
    origin = (
        f"{datetime.fromtimestamp(start_us / 1e6, UTC):%Y-%m-%d %H:%M:%S}" if 1e14 < start_us < 1e17 else "the start"
    )
    bottom.set(ylabel="setpoint change (MW)", xlabel=f"seconds from {origin}")
    top.legend(loc="lower left")
    bottom.legend(loc="upper left")
    save_figure(figure, path)
