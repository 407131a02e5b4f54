"""A tick of a batch of episodes, compiled: what the actor sees, the guard, the fence, and the plant with its PMUs.

All of it is in one file and is handed every constant, since numba's cache does not notice a change in another.
"""

import numpy as np

from ffc_grid.arrays import Flags, Floats
from ffc_train.learning.layout import Curves, Indices, Network, Timers, World, compiled, compiled_inside


@compiled
def observe(world: World, tick: int, inputs: Floats) -> None:
    """Fills in the actor's inputs, each history with its newest first."""
    course, sight = world.course, world.sight
    frames, pmus = world.batch.free_angles.shape[2:]
    points, converters = sight.history_points, course.setpoints_mw.shape[2]
    newest, last = tick * frames + points - 1, tick + sight.past_ticks - 1
    for episode in range(len(inputs)):
        if sight.by_station:
            for pmu in range(pmus):
                inputs[episode, pmu] = now_hz = course.readings_hz[episode, newest, pmu]
                before_hz = course.readings_hz[episode, newest - sight.span, pmu]
                inputs[episode, pmus + pmu] = (now_hz - before_hz) / sight.span_s
            continue
        for age in range(points):
            inputs[episode, age] = course.votes_hz[episode, newest - age]
        for age in range(sight.past_ticks):
            for n in range(converters):
                inputs[episode, points + age * converters + n] = course.setpoints_mw[episode, last - age, n]
        inputs[episode, -1] = world.batch.loss_seen[episode, tick]


@compiled
def armed(world: World, tick: int) -> Flags:
    votes_hz, guard = world.course.votes_hz, world.guard
    newest = tick * world.batch.free_angles.shape[2] + world.sight.history_points - 1
    are_armed = np.empty(len(votes_hz), np.bool_)
    for episode in range(len(votes_hz)):
        are_armed[episode] = True
        for at in (newest, newest - world.sight.span):
            point_hz = votes_hz[episode, at]
            ahead_hz = point_hz + guard.lookahead * max(point_hz - votes_hz[episode, at - guard.trend], 0)
            are_armed[episode] &= point_hz > guard.quiet_hz and ahead_hz > guard.arm_hz
    return are_armed


@compiled_inside
def _share_at(curve: Floats, deviation_hz: float) -> float:
    share = 0.0
    for n in range(1, len(curve)):
        along = min(max((deviation_hz - curve[n - 1, 0]) / (curve[n, 0] - curve[n - 1, 0]), 0), 1)
        share += along * (curve[n, 1] - curve[n - 1, 1])
    return share


@compiled_inside
def _lasting_hz(level_hz: float, newest_hz: float, oldest_hz: float, spike_hz: float) -> float:
    low_hz, high_hz = max(newest_hz, oldest_hz) - spike_hz, min(newest_hz, oldest_hz) + spike_hz
    return min(max(level_hz, min(low_hz, 0)), max(high_hz, 0))


@compiled_inside
def _block_share(curves: Curves, timers: Timers, episode: int, deviation_hz: float, may_stand: bool) -> float:
    left_us = max(timers.left_us[episode] - curves.tick_us, 0)
    timers.is_spent[episode] &= left_us > 0 or abs(deviation_hz) >= curves.reset_hz
    timers.is_cut[episode] |= -deviation_hz >= curves.trigger_hz or not may_stand
    # Episodes are mirrored, so a block that is owed only one way belongs to every other one.
    is_owed = curves.is_owed_both_ways or episode % 2 == 0
    if is_owed and not timers.is_spent[episode] and deviation_hz >= curves.trigger_hz:
        left_us, timers.is_cut[episode], timers.is_spent[episode] = curves.block_us, False, True
    timers.left_us[episode] = left_us
    return 0.0 if timers.is_cut[episode] else min(curves.block_share, left_us / 1e6 * curves.release_per_s)


@compiled_inside
def _bands(world: World, tick: int) -> Floats:
    """Each episode's floor and ceiling, as shares."""
    curves, votes_hz, weights = world.curves, world.course.votes_hz, world.curves.readings
    end = tick * world.batch.free_angles.shape[2] + world.sight.history_points
    bands = np.empty((len(votes_hz), 2), np.float32)
    for episode in range(len(votes_hz)):
        history_hz = votes_hz[episode, end - weights.shape[1] : end]
        level_hz = ahead_hz = newest_hz = oldest_hz = 0.0
        for n in range(len(history_hz)):
            level_hz, ahead_hz = level_hz + weights[0, n] * history_hz[n], ahead_hz + weights[1, n] * history_hz[n]
            newest_hz, oldest_hz = newest_hz + weights[2, n] * history_hz[n], oldest_hz + weights[3, n] * history_hz[n]
        reading_hz = _lasting_hz(level_hz, newest_hz, oldest_hz, curves.spike_hz)
        may_stand = _share_at(curves.floor, -reading_hz) == 0
        floor = _share_at(curves.floor, reading_hz)
        if curves.block_us:
            deviation_hz = _lasting_hz(level_hz, newest_hz, oldest_hz, 0.0)
            floor = max(floor, _block_share(curves, world.timers, episode, deviation_hz, may_stand))
        bands[episode, 0] = floor * may_stand
        bands[episode, 1] = max(_share_at(curves.ceiling, ahead_hz), floor) * may_stand
    return bands


@compiled_inside
def _steer(world: World, tick: int, changes_mw: Floats) -> None:
    """From the actor's changes to the setpoints, and to those that arrive."""
    course, choices, guard, is_fenced = world.course, world.choices, world.guard, world.curves.is_there
    are_armed, bands = armed(world, tick), _bands(world, tick)
    # Counted from the end, whatever came before the first tick.
    now = tick - world.batch.delivered.shape[1]
    for episode in range(len(changes_mw)):
        is_armed = are_armed[episode]
        for n in range(len(guard.limit_mw)):
            limit_mw, rise_mw, fall_mw = guard.limit_mw[n], guard.rise_mw[n], guard.fall_mw[n]
            before_mw, change_mw = course.setpoints_mw[episode, now - 1, n], changes_mw[episode, n]
            wanted_mw = before_mw + (min(max(change_mw, fall_mw), rise_mw) if is_armed else fall_mw)
            least_mw = min(bands[episode, 0] * limit_mw, before_mw + rise_mw) if is_fenced else np.float32(0)
            most_mw = max(bands[episode, 1] * limit_mw, before_mw - rise_mw) if is_fenced else limit_mw
            setpoint_mw = min(max(wanted_mw, least_mw), most_mw)
            is_free = least_mw <= wanted_mw <= most_mw
            choices.meets_ceiling[episode, tick, n] = is_fenced and is_armed and most_mw < wanted_mw
            choices.follows_last[episode, tick, n] = is_free
            choices.follows_actor[episode, tick, n] = is_free and is_armed and fall_mw <= change_mw <= rise_mw
            course.setpoints_mw[episode, now, n] = setpoint_mw
            arrives = world.batch.delivered[episode, tick, n]
            course.sent_mw[episode, now, n] = setpoint_mw if arrives else course.sent_mw[episode, now - 1, n]


@compiled_inside
def _multiply(vector: Floats, matrix: Floats, first: int, result: Floats) -> None:
    """By the columns from `first`, as many as the result takes. Four rows at a time spare most of the stores."""
    fours = len(vector) - len(vector) % 4
    for n in range(len(result)):
        result[n] = 0
    for row in range(0, fours, 4):
        a, b, c, d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
        of_a, of_b = matrix[row, first:], matrix[row + 1, first:]
        of_c, of_d = matrix[row + 2, first:], matrix[row + 3, first:]
        for n in range(len(result)):
            result[n] += a * of_a[n] + b * of_b[n] + c * of_c[n] + d * of_d[n]
    for row in range(fours, len(vector)):
        a, of_a = vector[row], matrix[row, first:]
        for n in range(len(result)):
            result[n] += a * of_a[n]


@compiled_inside
def _deciding(readings_hz: Floats, voters: int) -> tuple[int, int]:
    """The vote is the mean of these two stations."""
    if voters == 2:
        nearer = int(abs(readings_hz[1]) < abs(readings_hz[0]))
        return nearer, nearer
    lower = upper = 0
    for station in range(len(readings_hz)):
        rank = 0
        for other in range(station):
            rank += readings_hz[other] <= readings_hz[station]
        for other in range(station + 1, len(readings_hz)):
            rank += readings_hz[other] < readings_hz[station]
        lower = station if rank == (voters - 1) // 2 else lower
        upper = station if rank == voters // 2 else upper
    return lower, upper


@compiled_inside
def _advance(world: World, tick: int, givens: Floats) -> None:
    """As far as the PMUs' vote. Each episode's state and setpoints under way are left in `givens`."""
    batch, course, deciding = world.batch, world.course, world.choices.deciding
    count, ticks, frames, pmus = batch.free_angles.shape
    states, converters = course.state.shape[1], course.sent_mw.shape[2]
    window, earlier = course.angles.shape[1] - ticks * frames, world.sight.history_points
    result, pushed_hz = np.empty(states + frames * pmus, np.float32), np.empty(pmus, np.float32)
    forced_angles = result[states:]
    for episode in range(count):
        given = givens[episode]
        for row in range(states):
            given[row] = course.state[episode, row]
        for age in range(course.sent_mw.shape[1] - ticks + 1):
            for n in range(converters):
                given[states + age * converters + n] = course.sent_mw[episode, tick + age, n]
        _multiply(given, batch.transitions[batch.kind[episode]], 0, result)
        for row in range(states):
            course.state[episode, row] = result[row]
        for frame in range(frames):
            at = tick * frames + frame
            for pmu in range(pmus):
                angle = batch.free_angles[episode, tick, frame, pmu] + forced_angles[frame * pmus + pmu]
                course.angles[episode, window + at, pmu] = angle
                moved_hz = (angle - course.angles[episode, at, pmu]) * np.float32(batch.hz_per_radian)
                reading_hz = batch.start_hz[episode] + moved_hz + batch.noise_hz[episode, tick, frame, pmu]
                course.readings_hz[episode, earlier + at, pmu] = reading_hz
                pushed_hz[pmu] = reading_hz + batch.lie_hz[episode, pmu]
            lower, upper = _deciding(pushed_hz, batch.voters[episode])
            deciding[episode, at, 0], deciding[episode, at, 1] = lower, upper
            pair_hz = (
                course.readings_hz[episode, earlier + at, lower] + course.readings_hz[episode, earlier + at, upper]
            )
            course.votes_hz[episode, earlier + at] = pair_hz / 2


@compiled_inside
def _fill_frequencies(world: World, first_tick: int, givens: Floats) -> None:
    """No decision needs them, so they come last, an episode at a time: a large grid's matrix then stays in cache."""
    batch, (count, ticks) = world.batch, world.batch.free_hz.shape[:2]
    free_hz, changes_hz = batch.free_hz.reshape(count, ticks, -1), world.course.changes_hz.reshape(count, ticks, -1)
    forced_hz = np.empty(free_hz.shape[2], np.float32)
    for episode in range(count):
        transition = batch.transitions[batch.kind[episode]]
        for tick in range(first_tick, first_tick + len(givens)):
            _multiply(givens[tick - first_tick, episode], transition, transition.shape[1] - len(forced_hz), forced_hz)
            for n in range(len(forced_hz)):
                changes_hz[episode, tick, n] = free_hz[episode, tick, n] + forced_hz[n]


@compiled
def step(world: World, tick: int, changes_mw: Floats) -> None:
    givens = np.empty((1, len(changes_mw), world.batch.transitions.shape[1]), np.float32)
    _steer(world, tick, changes_mw)
    _advance(world, tick, givens[0])
    _fill_frequencies(world, tick, givens)


@compiled_inside
def _activate(values: Floats, bias: Floats, least: float, most: float) -> None:
    for row in range(len(values)):
        for n in range(len(bias)):
            values[row, n] = min(max(values[row, n] + bias[n], least), most)


@compiled
def play(world: World, network: Network, noise: Floats, layers: tuple[Floats, ...], slopes: Floats) -> None:
    """Whole episodes. It fills in each layer's values, and the slope of the actor's change by its raw output.

    Those and the noise on the raw output are (tick, episode, width). A layer with room for one tick keeps the last.
    """
    ticks, count, converters = noise.shape
    inputs = np.empty((count, len(network.transposed[0])), np.float32)
    changes_mw = np.empty((count, converters), np.float32)
    givens = np.empty((ticks, count, world.batch.transitions.shape[1]), np.float32)
    for tick in range(ticks):
        observe(world, tick, inputs)
        values = inputs
        for n in range(len(layers)):
            values = np.dot(values, network.transposed[n], layers[n][tick % len(layers[n])])
            _activate(values, network.biases[n], network.ranges[n, 0], network.ranges[n, 1])
        for episode in range(count):
            for n in range(converters):
                raw = values[episode, n] + noise[tick, episode, n]
                action = max(raw, np.float32(0)) if network.relu_output else np.tanh(raw)
                slope = np.float32(raw > 0) if network.relu_output else 1 - action * action
                size_mw = network.rise_mw[n] * (1 if action > 0 else network.fall_share)
                changes_mw[episode, n], slopes[tick, episode, n] = action * size_mw, slope * size_mw
        _steer(world, tick, changes_mw)
        _advance(world, tick, givens[tick])
    _fill_frequencies(world, 0, givens)


@compiled_inside
def _furthest(values: Floats) -> int:
    """The first that is furthest from zero. Sizes rank as their bits do, and those are compared many at a time."""
    bits, no_sign, most = values.view(np.int32), np.int32(2**31 - 1), np.int32(0)
    for n in range(len(bits)):
        most = max(most, np.int32(bits[n] & no_sign))
    first = np.int32(len(bits))
    for n in range(len(bits)):
        first = min(first, np.int32(n) if np.int32(bits[n] & no_sign) == most else no_sign)
    return int(first)


@compiled
def peaks(
    changes_hz: Floats, start_hz: Floats, span: int, first_unit: int, first_steps: Indices, end: int
) -> tuple[Floats, Indices, Indices]:
    """Each episode's furthest value from its first step to `end`, with its sign, and its step and unit.

    With a `span`, the values are changes over that many steps.
    """
    (count, _, width), flat_hz = changes_hz.shape, changes_hz.reshape(len(changes_hz), -1)
    values, steps, units = np.zeros(count, np.float32), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for episode in range(count):
        first = first_steps[episode]
        if first >= end:
            continue
        now_hz, own_start_hz = flat_hz[episode, first * width : end * width], start_hz[episode]
        judged_hz = np.empty(len(now_hz), np.float32)
        for n in range(len(now_hz)):
            judged_hz[n] = now_hz[n] + own_start_hz
        if span:
            later_hz, earlier_hz = (
                judged_hz[max(span - first, 0) * width :],
                flat_hz[episode, max(first - span, 0) * width :],
            )
            for n in range(len(later_hz)):
                later_hz[n] -= earlier_hz[n]
        for unit in range(first_unit):
            for at in range(end - first):
                judged_hz[at * width + unit] = 0
        found = _furthest(judged_hz)
        values[episode], steps[episode], units[episode] = judged_hz[found], first + found // width, found % width
    return values, steps, units
