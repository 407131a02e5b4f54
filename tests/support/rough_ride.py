"""A seeded script of every kind of input that a controller can get. It imports nothing of ours, so that
the released code and today's can both be played the very same one."""

import math
import random


def actor(inputs):
    """Exact on any machine, touched by every input, and now and then broken."""
    total = sum(value * (1 + index / 16) for index, value in enumerate(inputs))
    if int(abs(total) * 1e5) % 41 == 0:
        return [math.nan, 0.0]
    return [150 * inputs[0] - 25 + total / 50, total % 3 - 1]


def settings(seed):
    rng = random.Random(seed)
    return {
        "pmu_buses": rng.choice([(1,), (1, 2), (1, 2, 3), (1, 2, 3, 4), (1, 2, 3, 4)]),
        "observation": rng.choice(["consensus", "consensus", "stations"]),
        "hold_s": rng.choice([0.0, 0.3, 1.0]),
        "frozen_s": rng.choice([0.3, 1.0]),
        "inject_mw": rng.choice([400.0, 1e12]),
    }


def script(seed, stations):
    """("sample", stamp, readings, leap), ("decide",), ("silence", s), ("storage", n, in, out) and ("stop",)."""
    rng = random.Random(seed)
    stamp, level = rng.choice([0, 130_000, 1_700_000_000_000_000, 1_700_000_000_013_000]), 50.0
    if stamp < 10**6:
        yield from (
            ("sample", stamp, [49.9] * stations, False),
            ("decide",),
            ("sample", 110_000 + stamp, [49.9] * stations, False),
            ("decide",),
        )
        stamp += 110_000
    for stretch in range(40):
        period = rng.choice([20_000] * 6 + [8_333, 16_667, 33_333, 40_000, 19_999])
        target = 50 + rng.choice([0, 0, 0.1, 0.24, 0.3, 0.6, 1.5]) * rng.choice([1, -1])
        pace, loss, backlog = rng.choice([0.02, 0.1, 1]), rng.choice([0, 0, 0, 0.1, 0.8]), rng.choice([0] * 6 + [0.9])
        faults = [None] * 8 + [math.nan, math.inf, 65.536, 0.0, 49.2, 50.0, 50.5]
        stuck = [rng.choice(faults)] * stations if rng.random() < 0.2 else rng.choices(faults, k=stations)
        leap = False
        match rng.randrange(14):
            case 0:
                stamp = max(1, stamp + rng.choice([-(10**9), -300_000, 390_000, 450_000, 10**9]))
            case 1:
                stamp, leap = max(1, stamp + rng.choice([-(10**6), 10**6])), True
            case 2:
                for count in range(rng.randrange(1, 25)):
                    yield "silence", 0.1 if count else 0.3
                stamp = max(1, stamp + rng.choice([0, 10**6, -(10**6)]))
            case 3:
                yield "storage", rng.randrange(2), rng.choice([0.0, 50.0, 1e18]), rng.choice([0.0, 300.0, 1e18])
            case 4 | 5:
                yield "storage", 0, 1e18, 1e18
            case 6:
                yield "sample", stamp + rng.choice([0, 10**8]), [49.0] * stations, False
        if stretch == 36 and seed % 2:
            yield ("stop",)
        for _ in range(rng.choice([3, 20, 60, 200])):
            stamp, level = stamp + period, level + pace * (target - level)
            if rng.random() >= loss:
                yield "sample", stamp, [level + rng.gauss(0, 1e-3) if own is None else own for own in stuck], leap
            if rng.random() >= backlog:
                yield ("decide",)
        yield ("decide",)
