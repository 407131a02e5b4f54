"""The geometry of a chart on a page. Whoever turns it into SVG escapes every text."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 760, 460, 92, 744, 14, 388
_BUCKETS = 130


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / 6
    step = next(
        s * 10 ** math.floor(math.log10(rough))
        for s in (1, 2, 5, 10)
        if s * 10 ** math.floor(math.log10(rough)) >= rough
    )
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


@dataclass
class Chart:
    title: str
    x_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    lines: list[tuple[str, str]] = field(default_factory=list)  # CSS classes, points
    boxes: list[tuple[str, int, int, int, int]] = field(default_factory=list)  # CSS classes, x, y, width, height

    def x(self, value: Floats | float) -> Floats:
        return np.asarray(np.interp(value, self.x_range, (LEFT, RIGHT)))

    def y(self, value: Floats | float) -> Floats:
        return np.asarray(np.interp(value, self.y_range, (BOTTOM, TOP)))

    @property
    def x_ticks(self) -> list[tuple[int, str]]:
        return [(round(float(self.x(tick))), f"{tick:g}") for tick in _ticks(*self.x_range)]

    @property
    def y_ticks(self) -> list[tuple[int, str]]:
        return [(round(float(self.y(tick))), f"{tick:g}") for tick in _ticks(*self.y_range)]

    def plot(self, xs: Floats, ys: Floats, style: str) -> None:
        """Thinned to each bucket's lowest and highest point, so that no peak is lost."""
        size = math.ceil(len(ys) / _BUCKETS)
        buckets = np.pad(ys, (0, -len(ys) % size), "edge").reshape(-1, size)
        starts = np.arange(len(buckets)) * size
        extremes = [starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1), [0, len(ys) - 1]]
        kept = np.unique(np.concatenate(extremes).clip(0, len(ys) - 1))
        points = zip(self.x(xs[kept]).round().astype(int).tolist(), self.y(ys[kept]).round().astype(int).tolist())
        self.lines.append((style, " ".join(f"{x},{y}" for x, y in points)))

    def area(self, xs: Floats, lows: Floats, highs: Floats, style: str) -> None:
        """Infinite edges end at the chart's own."""
        across, up = self.x(np.append(xs, xs[::-1])), self.y(np.append(lows, highs[::-1]))
        self.lines.append((style, " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(across, up))))

    def limit(self, value: float, style: str = "limit") -> None:
        if self.y_range[0] <= value <= self.y_range[1]:
            self.plot(np.array(self.x_range), np.full(2, value), style)

    def box(self, x_from: float, x_to: float, y_to: float, style: str, least_height: int = 3) -> None:
        left, right, top = (round(float(v)) for v in (self.x(x_from), self.x(x_to), self.y(y_to)))
        height = max(BOTTOM - top, least_height)
        self.boxes.append((style, left, BOTTOM - height, max(right - left - 1, 1), height))


def padded(*values: Floats | float) -> tuple[float, float]:
    low, high = min(float(np.min(v)) for v in values), max(float(np.max(v)) for v in values)
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin
