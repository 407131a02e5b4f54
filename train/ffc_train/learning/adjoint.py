"""The adjoint of `kernel.play`. No gradient passes through the fence's reading, which a good policy seldom touches."""

import numpy as np

from ffc_grid.arrays import Floats
from ffc_train.learning.layout import Course, Network, World, compiled, compiled_inside


@compiled_inside
def _retreat(world: World, gradient: Course, tick: int) -> None:
    """Carry the gradients of all that the plant wrote in this tick to all that it read."""
    batch, deciding = world.batch, world.choices.deciding
    count, ticks, frames, pmus = batch.free_angles.shape
    by_changes = gradient.changes_hz.reshape(count, ticks, -1)
    states, converters = gradient.state.shape[1], gradient.sent_mw.shape[2]
    window, earlier = gradient.angles.shape[1] - ticks * frames, world.sight.history_points
    by_result = np.empty(states + frames * pmus, np.float32)
    by_row = np.empty(batch.transitions.shape[1], np.float32)
    for episode in range(count):
        transition = batch.transitions[batch.kind[episode]]
        for frame in range(frames - 1, -1, -1):
            at = tick * frames + frame
            for side in range(2):
                station = deciding[episode, at, side]
                gradient.readings_hz[episode, earlier + at, station] += gradient.votes_hz[episode, earlier + at] / 2
            for pmu in range(pmus):
                by_angle = gradient.readings_hz[episode, earlier + at, pmu] * np.float32(batch.hz_per_radian)
                gradient.angles[episode, at, pmu] -= by_angle
                by_result[states + frame * pmus + pmu] = gradient.angles[episode, window + at, pmu] + by_angle
        for row in range(states):
            by_result[row] = gradient.state[episode, row]
        for row in range(len(by_row)):
            total = np.float32(0)
            for column in range(len(by_result)):
                total += transition[row, column] * by_result[column]
            by_row[row] = total
        # Only an episode's peaks cost anything, so nearly all of these are zero.
        for n in range(by_changes.shape[2]):
            by_change = by_changes[episode, tick, n]
            if by_change != 0:
                for row in range(len(by_row)):
                    by_row[row] += by_change * transition[row, len(by_result) + n]
        for row in range(states):
            gradient.state[episode, row] = by_row[row]
        for age in range(gradient.sent_mw.shape[1] - ticks + 1):
            for n in range(converters):
                gradient.sent_mw[episode, tick + age, n] += by_row[states + age * converters + n]


@compiled_inside
def _unsteer(world: World, gradient: Course, tick: int, slopes: Floats, by_raw: Floats) -> None:
    """From the setpoints that arrived to the earlier ones, and to the actor's raw output."""
    now = tick - world.batch.delivered.shape[1]
    for episode in range(len(by_raw)):
        for n in range(by_raw.shape[1]):
            by_setpoint, by_sent = gradient.setpoints_mw[episode, now, n], gradient.sent_mw[episode, now, n]
            if world.batch.delivered[episode, tick, n]:
                by_setpoint += by_sent
            else:
                gradient.sent_mw[episode, now - 1, n] += by_sent
            if world.choices.follows_last[episode, tick, n]:
                gradient.setpoints_mw[episode, now - 1, n] += by_setpoint
            if world.choices.follows_actor[episode, tick, n]:
                by_raw[episode, n] += by_setpoint * slopes[episode, n]


@compiled_inside
def _deactivate(gradient: Floats, values: Floats, least: float, most: float) -> None:
    """No gradient passes where a layer has clipped."""
    for row in range(len(values)):
        for n in range(values.shape[1]):
            gradient[row, n] *= np.float32((least < values[row, n]) & (values[row, n] < most))


@compiled_inside
def _spread(world: World, gradient: Course, tick: int, by_inputs: Floats) -> None:
    """From the actor's inputs to where `kernel.observe` took them."""
    sight, (frames, pmus) = world.sight, world.batch.free_angles.shape[2:]
    points, converters = sight.history_points, gradient.setpoints_mw.shape[2]
    newest, last = tick * frames + points - 1, tick + sight.past_ticks - 1
    for episode in range(len(by_inputs)):
        if sight.by_station:
            for pmu in range(pmus):
                by_change = by_inputs[episode, pmus + pmu] / sight.span_s
                gradient.readings_hz[episode, newest, pmu] += by_inputs[episode, pmu] + by_change
                gradient.readings_hz[episode, newest - sight.span, pmu] -= by_change
            continue
        for age in range(points):
            gradient.votes_hz[episode, newest - age] += by_inputs[episode, age]
        for age in range(sight.past_ticks):
            for n in range(converters):
                gradient.setpoints_mw[episode, last - age, n] += by_inputs[episode, points + age * converters + n]


@compiled
def play_back(
    world: World,
    network: Network,
    layers: tuple[Floats, ...],
    slopes: Floats,
    gradient: Course,
    by_layers: tuple[Floats, ...],
) -> None:
    """Fills in the gradients by each layer's value before its activation. The last starts as the cost's own."""
    by_inputs = np.empty((slopes.shape[1], len(network.transposed[0])), np.float32)
    for tick in range(len(slopes) - 1, -1, -1):
        _retreat(world, gradient, tick)
        by_values = by_layers[-1][tick]
        _unsteer(world, gradient, tick, slopes[tick], by_values)
        for n in range(len(layers) - 2, -1, -1):
            by_values = np.dot(by_values, network.weights[n + 1], by_layers[n][tick])
            _deactivate(by_values, layers[n][tick], network.ranges[n, 0], network.ranges[n, 1])
        _spread(world, gradient, tick, np.dot(by_values, network.weights[0], by_inputs))
