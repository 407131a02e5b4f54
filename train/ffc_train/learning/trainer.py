"""A run from start to end: DDPG, then polishing, with validation, checkpoints and resume.

Each round draws from a generator seeded by (seed, round), so a resumed run ends with the same weights
as one that was never interrupted.
"""

import copy
import itertools
import json
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ffc_base.errors import InputError
from ffc_base.files import to_json, write_atomic
from ffc_base.work.progress import Progress
from ffc_train.learning import run as files
from ffc_train.learning.adam import Adam
from ffc_train.learning.ddpg import Ddpg
from ffc_train.learning.environment import Environment
from ffc_train.learning.episodes import EpisodeBank, Episodes
from ffc_train.learning.frontier import Frontier
from ffc_train.learning.metrics import Row, plot_learning_curve, write_metrics
from ffc_train.learning.paper_episodes import PaperBank
from ffc_train.learning.polish import Polisher
from ffc_train.learning.run import Run
from ffc_train.learning.scales import answers_at_once, scales_for
from ffc_train.learning.validation import Validation
from ffc_train.learning.weak_spots import WeakSpots
from ffc_train.swings import swings

_POLISH_STEPS_PER_ROUND, _BATCHES_PER_ROUND = 20, 5
_WITHOUT_RESERVE_SHARE = 0.125
_POLISH_WARM_UP, _STEPS_PER_SEARCH = 30, 5
# In choosing the checkpoint, 1 % beyond a limit at the weakest spot weighs as 0.3 of effort ratio,
# and 1 % of reach as 0.02.
_WEAK_SPOT_COST, _SHORTFALL_COST = 30.0, 2.0
_CHECKPOINT_EVERY_S = 10.0


class Trainer:
    def __init__(self, run: Run) -> None:
        # The networks are too small for a second thread to pay, and one thread repeats exactly.
        torch.set_num_threads(1)
        torch.manual_seed(run.settings.seed)
        self.run, self.recipe, self.spec = run, run.settings.recipe, run.spec
        self.actor = run.new_actor()
        self.ddpg, self.polisher = Ddpg(self.actor, self.recipe), Polisher(self.actor, self.recipe)
        self.best = copy.deepcopy(self.actor)
        self.bank = (
            PaperBank(run.case) if self.recipe.is_paper else EpisodeBank(run.case, scales_for(run.case).episode_ticks)
        )
        self.rows: list[Row] = []
        self.total_rounds = self.recipe.rounds + math.ceil(self.recipe.polish_steps / _POLISH_STEPS_PER_ROUND)
        self._parts: dict[str, nn.Module | Adam] = {
            **{"actor": self.actor, "best": self.best, "critic": self.ddpg.critic},
            **{"target_actor": self.ddpg.target_actor, "target_critic": self.ddpg.target_critic},
            "optimiser0": self.ddpg.actor_optimiser,
            "optimiser1": self.ddpg.critic_optimiser,
            "optimiser2": self.polisher.optimiser,
        }

    @cached_property
    def weak_spots(self) -> WeakSpots:
        return WeakSpots(self.bank, self.spec)

    @cached_property
    def frontier(self) -> Frontier | None:
        """None with slow converters or swinging machines, where reaching further costs effort in every event."""
        is_worth_it = answers_at_once(self.run.case) and not swings(self.run.case) and not self.recipe.is_paper
        return Frontier(self.bank, self.spec) if is_worth_it else None

    def _cost_of_weakness(self) -> float:
        """As an effort ratio."""
        shortfall = self.frontier.shortfall(self.actor) if self.frontier else 0.0
        return _WEAK_SPOT_COST * self.weak_spots.excess(self.actor) + _SHORTFALL_COST * shortfall

    def _to_explore(self, rng: np.random.Generator) -> Episodes:
        return self.bank.build(self.bank.draw(self.recipe.episodes, rng), rng, faults=not self.recipe.is_paper)

    def _to_polish(self, rng: np.random.Generator) -> Episodes:
        count = self.recipe.polish_episodes
        drawn = self.bank.draw(count, rng, stretch=self.frontier is not None)
        drawn += self.bank.draw_without_reserve(round(_WITHOUT_RESERVE_SHARE * count), rng)
        return self.bank.build(drawn, rng, faults=not self.recipe.is_paper)

    def play_round(self, number: int) -> Row:
        recipe, rng = self.recipe, np.random.default_rng([self.run.settings.seed, number])
        if number < recipe.rounds:
            share = 1 - (1 - recipe.final_share) * number / recipe.rounds
            environment = Environment(self.run.case, self.spec, self._to_explore(rng))
            reward = self.ddpg.explore(environment, share, rng)
            return Row("ddpg", (number + 1) * recipe.episodes, reward, *self.ddpg.learn(share, rng))
        if number == recipe.rounds and self.rows:
            self.actor.load_state_dict(self.best.state_dict())
        first, costs = (number - recipe.rounds) * _POLISH_STEPS_PER_ROUND, []
        last = min(first + _POLISH_STEPS_PER_ROUND, recipe.polish_steps)
        # Drawing a batch takes longer than learning from it, so each serves a few times.
        batches = [self._to_polish(rng) for _ in range(min(_BATCHES_PER_ROUND, last - first))]
        for step, episodes in zip(range(first, last), itertools.cycle(batches)):
            if (step - first) % _STEPS_PER_SEARCH == 0:
                weakest = self.weak_spots.worst(self.actor) + (
                    self.frontier.nearest(self.actor) if self.frontier else []
                )
                weak = self.bank.build(weakest, rng, faults=False) if weakest else None
            environment = Environment(self.run.case, self.spec, weak + episodes if weak else episodes)
            share = min(1, (step + 1) / _POLISH_WARM_UP) * (1 - 0.99 * step / recipe.polish_steps)
            costs.append(self.polisher.improve(environment, len(weakest), share, rng))
        return Row("polish", recipe.rounds * recipe.episodes + last * recipe.polish_episodes, -float(np.mean(costs)))

    def rounds(self) -> Iterator[Row]:
        """Train from wherever the run stands, yielding after each round."""
        validate = Validation(self.run.case, self.spec)
        started = time.monotonic() - (self.rows[-1].seconds if self.rows else 0)
        saved = time.monotonic()
        for number in range(len(self.rows), self.total_rounds):
            row, ends_ddpg = self.play_round(number), number + 1 == self.recipe.rounds
            self._require_finite(number)
            # The best checkpoint comes late in polishing, when the rate is low.
            is_late = number >= (self.recipe.rounds + self.total_rounds) // 2
            if ends_ddpg or is_late or number % self.recipe.validate_every == 0:
                standing = validate(self.actor)
                if self.recipe.polish_steps:
                    standing = replace(standing, cost=standing.cost + self._cost_of_weakness())
                if all(earlier.cost is None or standing.cost < earlier.cost for earlier in self.rows):
                    self.best.load_state_dict(self.actor.state_dict())
                row.held_share, row.effort_ratio, row.cost = (
                    standing.held_share,
                    standing.effort_ratio,
                    standing.cost,
                )
            row.seconds = time.monotonic() - started
            self.rows.append(row)
            if ends_ddpg:
                self.run.save_arrays(files.BEST_DDPG, self.best.state_dict())
            if number in (0, self.total_rounds - 1) or time.monotonic() - saved > _CHECKPOINT_EVERY_S:
                self.save()
                saved = time.monotonic()
            yield row

    def _require_finite(self, number: int) -> None:
        """The compiled rollout would take an actor that gives no number for one that holds everything."""
        if not all(own.isfinite().all() for own in (*self.actor.parameters(), *self.ddpg.critic.parameters())):
            raise InputError(f"{self.run.folder}: training diverged in round {number + 1}; try another --seed")

    def save(self) -> None:
        arrays = {
            f"{name}/{key}": value for name, part in self._parts.items() for key, value in part.state_dict().items()
        }
        replay = self.ddpg.replay
        arrays["replay"] = replay.rows[: len(replay) if len(self.rows) < self.recipe.rounds else 0]
        arrays["replay_added"] = torch.tensor(replay.added)
        arrays["rows"] = torch.tensor(list(json.dumps([asdict(row) for row in self.rows]).encode()), dtype=torch.uint8)
        self.run.save_arrays(files.LEARNER, arrays)
        self.run.save_arrays(files.BEST, self.best.state_dict())
        write_metrics(self.run.folder / files.METRICS, self.rows)

    def restore(self) -> None:
        """From the last checkpoint, or else from the networks of the run that this one goes on from."""
        name = next((name for name in (files.LEARNER, files.START) if (self.run.folder / name).exists()), None)
        if name is None:
            return
        arrays = self.run.load_arrays(name)
        try:
            if name == files.START:
                self._restore_start(arrays)
            else:
                self._restore_learner(arrays)
        except (KeyError, ValueError, TypeError, RuntimeError):
            raise InputError(f"{self.run.folder / name}: does not fit the run's case and recipe") from None

    def _restore_start(self, arrays: dict[str, Tensor]) -> None:
        # The input scaling belongs to the weights; the output's belongs to the new case's converters.
        self.actor.load_state_dict(_under(arrays, "actor") | {"rise_mw": self.actor.rise_mw})
        self.ddpg.target_actor.load_state_dict(self.actor.body.state_dict())
        for critic in (self.ddpg.critic, self.ddpg.target_critic):
            critic.load_state_dict(_under(arrays, "critic"))

    def _restore_learner(self, arrays: dict[str, Tensor]) -> None:
        for name, part in self._parts.items():
            part.load_state_dict(_under(arrays, name))
        self.ddpg.replay.rows[: len(arrays["replay"])] = arrays["replay"]
        self.ddpg.replay.added = int(arrays["replay_added"])
        if self.ddpg.replay.added < len(arrays["replay"]):
            raise ValueError("more transitions are kept than were added")
        self.rows = [Row(**row) for row in json.loads(arrays["rows"].numpy().tobytes())]


def _under(arrays: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {key[len(prefix) + 1 :]: value for key, value in arrays.items() if key.startswith(prefix + "/")}


def train(run: Run) -> dict[str, Any]:
    """Train or resume, and return the summary that is also written to the run."""
    trainer = Trainer(run)
    trainer.restore()
    status = ""
    with Progress("rounds", trainer.total_rounds, len(trainer.rows)) as progress:
        for row in trainer.rounds():
            if row.cost is not None:
                status = f"{row.stage}: held {row.held_share:.0%}, effort ratio {row.effort_ratio:.2f}"
            progress.advance(status=status)
    trainer.save()
    plot_learning_curve(run.folder / files.CURVE, trainer.rows)
    stages = {}
    for stage in dict.fromkeys(row.stage for row in trainer.rows):
        own = [row for row in trainer.rows if row.stage == stage]
        best = min(own, key=lambda row: math.inf if row.cost is None else row.cost)
        stages[stage] = {
            "held_share": best.held_share,
            "effort_ratio": best.effort_ratio,
            "ended_s": own[-1].seconds,
        }
    summary = {"format": 1, "case": run.case.name, "seconds": trainer.rows[-1].seconds, "validation": stages}
    write_atomic(run.folder / files.SUMMARY, to_json(summary))
    return summary
