"""Training a network from the store: balanced batches, early stopping and checkpoints."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from arraytecc.dsp.signal import Integers
from arraytecc.errors import InputError, warn
from arraytecc.models.classifiers.architectures import Classifier, Shape, build, fixed_length
from arraytecc.models.classifiers.archive import Arrays, prefixed, under
from arraytecc.models.classifiers.base import Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.classifiers.networks import Network

_OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "sgd": partial(torch.optim.SGD, momentum=0.9),
    "adam": torch.optim.Adam,
    "adamw": torch.optim.AdamW,
}
_HELD_OUT = 0.15
_CACHED_VALUES = 100_000  # Of input at a time; the first layer makes sixteen times as many.


class Batches:
    """Reads any recordings of a set from their shards, as a network's input."""

    def __init__(self, examples: Examples, n_frames: int, device: torch.device) -> None:
        self._parts = examples.store.singles(examples.targets.index)
        self._n_frames, self._device = n_frames, device
        self.targets = examples.targets.to_numpy(np.int64)

    def __getitem__(self, positions: Integers) -> tuple[Tensor, Tensor]:
        inputs = []
        for position in positions:
            ((_, values),) = self._parts[position].recordings()
            inputs.append(fixed_length(values, self._n_frames))
        batch, targets = torch.from_numpy(np.stack(inputs)), torch.tensor(self.targets[positions])
        return batch.to(self._device), targets.to(self._device)

    def balanced_order(self, rng: np.random.Generator) -> Integers:
        """One epoch: about as many draws as recordings, with every class in turn."""
        members = [np.flatnonzero(self.targets == k) for k in range(self.targets.max() + 1)]
        share = math.ceil(len(self.targets) / len(members))
        return np.stack([np.resize(rng.permutation(own), share) for own in members], 1).ravel()


class Descent:
    """One training run."""

    def __init__(
        self, shape: Shape, schedule: Network, train: Examples, dev: Examples, session: Session
    ) -> None:
        self._schedule, self._session = schedule, session
        device = _find_device(session.accelerator)
        if not len(dev):
            train, dev = _hold_out(train, session.seed)
        self._train, self._dev = (Batches(part, shape.n_frames, device) for part in (train, dev))
        self._network = network = build(shape, session.seed)
        network.centre[:, 0], network.scale[:, 0] = map(torch.from_numpy, train.moments())
        network.to(device)
        optimizer = _OPTIMIZERS[str(schedule.optimizer)]
        self._optimizer = optimizer(
            network.parameters(), schedule.learning_rate, **schedule.optimizer_options
        )

    def run(self) -> Arrays:
        """Return the weights of the epoch with the lowest loss on the development split."""
        schedule, bars = self._schedule, self._session.bars
        losses, best = self._resume()
        bar = bars.add_task(self._session.title, total=schedule.epochs, completed=len(losses))
        while len(losses) < schedule.epochs and _since_best(losses) < schedule.patience:
            rng = np.random.default_rng([self._session.seed, len(losses)])
            order = self._train.balanced_order(rng)
            self._network.train()
            rate = schedule.rate_share(len(losses)) * schedule.learning_rate
            self._optimizer.param_groups[0]["lr"] = rate
            # Equal parts, because batch normalisation cannot learn from a last batch of one.
            n_batches = min(math.ceil(len(order) / schedule.batch_size), len(order) // 2)
            for positions in np.array_split(order, n_batches):
                inputs, targets = self._train[positions]
                self._optimizer.zero_grad()
                add_gradient(self._network, inputs, targets)
                self._optimizer.step()
                bars.advance(bar, 1 / n_batches)
            losses.append(self._dev_loss())
            if not math.isfinite(losses[-1]):
                raise InputError(f"Training diverged in epoch {len(losses)}; lower learning_rate.")
            if _since_best(losses) == 0:
                best = self._network.arrays()
            self._save(losses, best)
            bars.update(bar, description=f"{self._session.title}, dev loss {min(losses):.3f}")
        bars.update(bar, total=len(losses), completed=len(losses))
        return best

    def _dev_loss(self) -> float:
        """The cross-entropy with the classes weighted equally."""
        self._network.eval()
        targets, losses = self._dev.targets, []
        with torch.no_grad():
            for positions in np.array_split(np.arange(len(targets)), -(-len(targets) // 4)):
                inputs, truth = self._dev[positions]
                losses += cross_entropy(self._network(inputs), truth, reduction="none").tolist()
        return float(np.average(losses, weights=1 / np.bincount(targets)[targets]))

    def _save(self, losses: list[float], best: Arrays) -> None:
        arrays = prefixed("now", self._network.arrays()) | prefixed("best", best)
        for index, state in self._optimizer.state_dict()["state"].items():
            arrays |= prefixed(f"optimizer/{index}", {k: v.cpu().numpy() for k, v in state.items()})
        self._session.checkpoints.save("network", {"losses": losses}, arrays)

    def _resume(self) -> tuple[list[float], Arrays]:
        if not (saved := self._session.checkpoints.load("network")):
            return [], {}
        header, arrays = saved
        self._network.load(under("now", arrays))
        state = self._optimizer.state_dict()
        for index in state["param_groups"][0]["params"]:
            own = under(f"optimizer/{index}", arrays)
            state["state"][index] = {name: torch.tensor(value) for name, value in own.items()}
        self._optimizer.load_state_dict(state)
        return header["losses"], under("best", arrays)


def add_gradient(network: Classifier, inputs: Tensor, targets: Tensor) -> None:
    """Add the gradient of a batch's mean loss."""
    in_parts = network.splits_batches and inputs.is_cpu
    size = max(1, _CACHED_VALUES // inputs[0].numel()) if in_parts else len(inputs)
    for part, truth in zip(inputs.split(size), targets.split(size), strict=True):
        loss = cross_entropy(network(part), truth) * (len(part) / len(inputs))
        (loss + network.penalty()).backward()


def _since_best(losses: list[float]) -> int:
    return len(losses) - 1 - int(np.argmin(losses)) if losses else 0


def _hold_out(train: Examples, seed: int) -> tuple[Examples, Examples]:
    warn(
        f"There is no dev split, so {_HELD_OUT:.0%} of the training recordings decide when to stop."
    )
    rng, targets = np.random.default_rng(seed), train.targets.to_numpy()
    held = np.zeros(len(targets), bool)
    for index in range(len(train.classes)):
        own = rng.permutation(np.flatnonzero(targets == index))
        held[own[: math.ceil(_HELD_OUT * len(own))]] = True
    return train.subset(~held), train.subset(held)


def _find_device(accelerator: str) -> torch.device:
    try:
        device = torch.device(accelerator)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(
            f"accelerator {accelerator!r} cannot be used here; try cpu, cuda or mps. {reason}"
        ) from None
    return device
