"""The geometry of charts over days. templates/charts.html draws it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

WIDTH = 900
_TOP, _BOTTOM, _RIGHT = 10, 24, 10
Series = Mapping[str, Sequence[float]]


def _short(value: float) -> str:
    size, suffix = next((unit for unit in ((1e9, "B"), (1e6, "M"), (1e3, "k")) if abs(value) >= unit[0]), (1, ""))
    return f"{value / size:.3g}{suffix}"


class _Frame:
    def __init__(self, days: Sequence[str], low: float, high: float, height: int, left: int):
        rough = max(high - low, 1e-9 if high else 4) / max(1, height // 55)
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
        first = math.floor(low / step)
        last = max(first + 1, math.ceil(high / step))
        self.low, self.high, self.height, self.left = first * step, last * step, height, left
        self.pitch = (WIDTH - left - _RIGHT) / max(1, len(days))
        every = max(1, math.ceil(len(days) / 7))
        self.geometry: dict[str, Any] = {
            "width": WIDTH,
            "height": height,
            "left": left,
            "pitch": self.pitch,
            "y_ticks": [(self.y(n * step), _short(n * step)) for n in range(first, last + 1)],
            "x_ticks": [(self.x(n + 0.5), days[n]) for n in range(0, len(days) - every // 2, every)],
            "bars": [],
            "lines": [],
        }

    def x(self, day: float) -> float:
        return round(self.left + day * self.pitch, 2)

    def y(self, value: float) -> float:
        share: float = (self.high - value) / (self.high - self.low)
        return round(_TOP + share * (self.height - _TOP - _BOTTOM), 2)


def bars(days: Sequence[str], series: Series, height: int = 240, left: int = 48) -> dict[str, Any]:
    """Stacked."""
    frame = _Frame(days, 0, max(map(sum, zip(*series.values(), strict=True)), default=0), height, left)
    width, below = round(min(60, frame.pitch * (0.8 if frame.pitch > 4 else 1)), 2), [0.0] * len(days)
    for name, values in series.items():
        path = []
        for day, value in enumerate(values):
            if value:
                x = round(frame.x(day + 0.5) - width / 2, 2)
                path.append(f"M{x} {frame.y(below[day])}V{frame.y(below[day] + value)}h{width}V{frame.y(below[day])}z")
                below[day] += value
        frame.geometry["bars"].append((name, "".join(path)))
    return frame.geometry


def lines(days: Sequence[str], series: Series, height: int = 240, left: int = 48) -> dict[str, Any]:
    everything = [0.0, *(value for values in series.values() for value in values)]
    frame = _Frame(days, min(everything), max(everything), height, left)
    for name, values in series.items():
        points = " ".join(f"{frame.x(day)},{frame.y(value)}" for day, value in enumerate([0.0, *values]))
        frame.geometry["lines"].append((name, points))
    return frame.geometry
