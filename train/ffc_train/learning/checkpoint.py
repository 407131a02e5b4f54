"""All that training has learnt so far, and how that is stored as plain arrays."""

import json
from dataclasses import asdict, dataclass, field

import torch
from torch import Tensor, nn

from ffc_base.errors import InputError
from ffc_grid.arrays import Floats
from ffc_train.learning import run as files
from ffc_train.learning.ddpg import Ddpg
from ffc_train.learning.metrics import Row, write_metrics
from ffc_train.learning.networks import Actor
from ffc_train.learning.polish import Polisher
from ffc_train.learning.run import Run


@dataclass
class Learner:
    actor: Actor
    best: Actor
    ddpg: Ddpg
    polisher: Polisher
    rows: list[Row] = field(default_factory=list)
    # The events' free responses, once they have been measured again under an actor that is no longer there.
    frees_hz: Floats | None = None

    def _networks(self) -> dict[str, nn.Module]:
        targets = {"target_actor": self.ddpg.target_actor, "target_critic": self.ddpg.target_critic}
        return {"actor": self.actor, "best": self.best, "critic": self.ddpg.critic} | targets

    def _optimisers(self) -> dict[str, torch.optim.Optimizer]:
        each = self.ddpg.actor_optimiser, self.ddpg.critic_optimiser, self.polisher.optimiser
        return {f"optimiser{number}": own for number, own in enumerate(each)}

    def save(self, run: Run) -> None:
        arrays = {
            f"{name}/{key}": own for name, net in self._networks().items() for key, own in net.state_dict().items()
        }
        for name, optimiser in self._optimisers().items():
            for number, state in optimiser.state_dict()["state"].items():
                arrays |= {f"{name}/{number}/{key}": value for key, value in state.items()}
        replay = self.ddpg.replay
        arrays["replay"] = replay.rows[: len(replay) if len(self.rows) < run.settings.recipe.rounds else 0]
        arrays["replay_added"] = torch.tensor(replay.added)
        arrays["rows"] = torch.tensor(list(json.dumps([asdict(row) for row in self.rows]).encode()), dtype=torch.uint8)
        if self.frees_hz is not None:
            arrays["frees_hz"] = torch.from_numpy(self.frees_hz)
        run.save_arrays(files.LEARNER, arrays)
        run.save_arrays(files.BEST, self.best.state_dict())
        write_metrics(run.folder / files.METRICS, self.rows)

    def restore(self, run: Run) -> None:
        """From the last checkpoint, or else from the networks of the run that this one goes on from."""
        name = next((name for name in (files.LEARNER, files.START) if (run.folder / name).exists()), None)
        if name is None:
            return
        arrays = run.load_arrays(name)
        try:
            if name == files.START:
                self._restore_start(arrays)
            else:
                self._restore_checkpoint(arrays)
        except (KeyError, ValueError, TypeError, RuntimeError):
            raise InputError(f"{run.folder / name}: does not fit the run's case and recipe") from None

    def _restore_start(self, arrays: dict[str, Tensor]) -> None:
        # The input scaling belongs to the weights; the output's belongs to the new case's converters.
        self.actor.load_state_dict(_under(arrays, "actor") | {"rise_mw": self.actor.rise_mw})
        self.ddpg.target_actor.load_state_dict(self.actor.body.state_dict())
        for critic in (self.ddpg.critic, self.ddpg.target_critic):
            critic.load_state_dict(_under(arrays, "critic"))

    def _restore_checkpoint(self, arrays: dict[str, Tensor]) -> None:
        for name, network in self._networks().items():
            network.load_state_dict(_under(arrays, name))
        for name, optimiser in self._optimisers().items():
            _restore_adam(optimiser, _under(arrays, name))
        self.ddpg.replay.rows[: len(arrays["replay"])] = arrays["replay"]
        self.ddpg.replay.added = int(arrays["replay_added"])
        if self.ddpg.replay.added < len(arrays["replay"]):
            raise ValueError("more transitions are kept than were added")
        self.rows += [Row(**row) for row in json.loads(arrays["rows"].numpy().tobytes())]
        self.frees_hz = arrays["frees_hz"].numpy() if "frees_hz" in arrays else None


def _restore_adam(optimiser: torch.optim.Optimizer, arrays: dict[str, Tensor]) -> None:
    """Torch checks no shapes here. An optimiser that has made no step yet has no arrays."""
    for number, parameter in enumerate(optimiser.param_groups[0]["params"] if arrays else ()):
        shapes = {"step": (), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
        optimiser.state[parameter] = {
            key: arrays[f"{number}/{key}"].float().reshape(own) for key, own in shapes.items()
        }


def _under(arrays: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {key[len(prefix) + 1 :]: value for key, value in arrays.items() if key.startswith(prefix + "/")}
