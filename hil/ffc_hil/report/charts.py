"""The geometry of the report's charts. The template turns it into SVG, and escapes every text."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ffc_grid.arrays import Floats
from ffc_grid.case import Case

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

    def limit(self, value: float) -> None:
        if self.y_range[0] <= value <= self.y_range[1]:
            self.plot(np.array(self.x_range), np.full(2, value), "limit")

    def box(self, x_from: float, x_to: float, y_to: float, style: str, least_height: int = 3) -> None:
        left, right, top = (round(float(v)) for v in (self.x(x_from), self.x(x_to), self.y(y_to)))
        height = max(BOTTOM - top, least_height)
        self.boxes.append((style, left, BOTTOM - height, max(right - left - 1, 1), height))


def padded(*values: Floats | float) -> tuple[float, float]:
    low, high = min(float(np.min(v)) for v in values), max(float(np.max(v)) for v in values)
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin


def histogram(title: str, times_s: list[float]) -> Chart:
    counts, edges = np.histogram(np.array(times_s) * 1e3, 50, (0, max(*times_s, 1e-5) * 1.02e3))
    chart = Chart(title, "ms", (0, edges[-1]), (0, max(6, counts.max() * 1.05)))
    for count, start, end in zip(counts, edges, edges[1:]):
        if count:
            chart.box(start, end, count, "bar")
    return chart


def bus_positions(case: Case, width: int, height: int) -> dict[int, tuple[int, int]]:
    """Stress majorisation: buses lie about as far apart as the number of branches between them."""
    count = len(case.buses)
    joined = np.zeros((count, count))
    for line in case.branch:
        joined[case.index[line.from_bus], case.index[line.to_bus]] = 1
    hops = shortest_path(joined, directed=False)
    centred = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-0.5 * centred @ hops**2 @ centred)
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + np.random.default_rng(0).normal(0, 0.01, (count, 2))
    weights = np.where(hops > 0, 1 / np.maximum(hops, 1) ** 2, 0)[:, :, None]
    for _ in range(100):
        apart = places[:, None] - places[None]
        wanted = places[None] + hops[:, :, None] * apart / (np.linalg.norm(apart, axis=2, keepdims=True) + 1e-9)
        places = (places + (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 2
    shares = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1)
    return {
        bus: (round(50 + x * (width - 100)), round(60 + y * (height - 90))) for bus, (x, y) in zip(case.buses, shares)
    }
