"""Train a small network on simulated replays, and save it as one ONNX file from samples to score.

    python examples/own_network.py SPEECH_FOLDER... --out network.onnx

The file's input "samples" is (batch, channel, time) at 16 kHz. It gives each recording one score,
which is higher for a live talker.
"""

import argparse
import random
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

import arraytecc as at
from arraytecc.simulation import MicArray, SimulatedDataset

N_BANDS, WIDTH, N_JUDGES = 64, 128, 3
REPEATS = 4  # Drawing a take costs more than learning from it, so each is used this often.


class Judge(nn.Module):
    """From a Teager-gram, (batch, subband, frame), to the log-odds that its talker is live."""

    def __init__(self) -> None:
        super().__init__()
        self.overall, self.frame = nn.Linear(3 * N_BANDS, WIDTH), nn.Conv1d(N_BANDS, WIDTH, 1)
        self.body = nn.Sequential(nn.ReLU(), nn.Conv1d(WIDTH, 64, 1), nn.ReLU())
        self.head = nn.Sequential(nn.Linear(64 + WIDTH, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, gram: Tensor) -> Tensor:
        # Levels count from the loudest frame down to 70 dB below it, so no gain changes the score.
        loudness = gram.logsumexp(dim=1, keepdim=True)
        top = loudness.amax(dim=2, keepdim=True)
        levels = (gram - top).clamp(min=-16) / 4 + 2
        weights = torch.sigmoid(2 * (loudness - top + 5.8))  # Frames within 25 dB of it count.
        weights = weights / weights.sum(dim=2, keepdim=True)
        mean = (weights * levels).sum(dim=2)
        spread = ((weights * (levels - mean[..., None]) ** 2).sum(dim=2) + 1e-4).sqrt()
        power = (weights * (4 * levels).exp()).sum(dim=2).log() / 4
        overall = self.overall(torch.cat([mean, 2 * spread - 1, power - 0.5], dim=1))
        frames = self.body(self.frame(levels) + overall[..., None])
        return self.head(torch.cat([(weights * frames).sum(dim=2), overall.relu()], dim=1))


class Detector(nn.Module):
    def __init__(self, learnable: bool) -> None:
        super().__init__()
        gram = at.get_feature("subband-te", select="max", scale="mel", n_subbands=N_BANDS, fmin=40)
        self.front = at.FeatureLayer(gram, learnable=learnable)
        self.judges = nn.ModuleList(Judge() for _ in range(N_JUDGES))

    def forward(self, samples: Tensor) -> Tensor:
        gram = self.front(samples - samples.mean(dim=2, keepdim=True))
        return torch.cat([judge(gram) for judge in self.judges], dim=1).mean(dim=1)


def replays_of(folders: list[Path], recordings: int, seed: int) -> list[SimulatedDataset]:
    """A dataset for each corpus in the folders, so that every corpus gets an equal share."""
    found = [[path.parent for path in sorted(f.rglob("manifest.csv"))] or [f] for f in folders]
    corpora = [corpus for each in found for corpus in each]
    return [
        SimulatedDataset(
            speech=corpus,
            recordings=2 * max(1, recordings // (2 * len(corpora))),
            device=MicArray([(0, 0, 0)], sample_rate=16000),
            replay_order="0PR,1PR",
            duration=1.25,
            variety=True,
            # Near and quiet, so that the loudspeaker is what there is to learn.
            environment="B",
            distance=(0.1, 0.7),
            snr_db=(35, 70),
            clean_copies=0.7,
            seed=1000 * seed + number,
        )
        for number, corpus in enumerate(corpora)
    ]


def train(net: Detector, datasets: list[SimulatedDataset], epochs: int) -> None:
    takes: torch.utils.data.Dataset[object] = torch.utils.data.ConcatDataset(datasets)
    loader = DataLoader(takes, batch_size=32, shuffle=True, collate_fn=SimulatedDataset.collate)
    optimizer = torch.optim.AdamW(net.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, REPEATS * epochs * len(loader))
    earlier: list[tuple[Tensor, Tensor]] = []
    for epoch in range(epochs):
        for data in datasets:
            data.set_epoch(epoch)  # New takes, in new rooms, from new loudspeakers.
        losses = []
        for batch in loader:
            fresh, live = net.front(batch["samples"]), 1.0 - batch["label"][:, None]
            earlier.append((fresh.detach(), live))
            for gram, truth in [(fresh, live), *random.choices(earlier, k=REPEATS - 1)]:
                cut = random.randint(0, 75)  # Frames. Real takes may begin in the midst of a word.
                part = gram.narrow(2, random.randint(0, cut), gram.shape[2] - cut)
                odds = torch.cat([judge(part) for judge in net.judges], dim=1)
                loss = nn.functional.binary_cross_entropy_with_logits(odds, truth.expand_as(odds))
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
                schedule.step()
                losses.append(loss.item())
        print(f"epoch {epoch + 1} of {epochs}: loss {sum(losses) / len(losses):.3f} (simulated)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("speech", type=Path, nargs="+", help="folders of live speech")
    parser.add_argument("--out", type=Path, required=True, help="the ONNX file to write")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--recordings", type=int, default=640, help="takes in each epoch")
    parser.add_argument("--learnable", action="store_true", help="learn the filters too")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.out.exists() or not args.out.parent.is_dir():
        parser.error(f"{args.out} must be a new file in a folder that exists.")

    random.seed(args.seed)
    torch.manual_seed(args.seed)
    net = Detector(args.learnable)
    train(net, replays_of(args.speech, args.recordings, args.seed), args.epochs)
    torch.onnx.export(
        net.eval(),
        (torch.randn(2, 3, 16000),),
        args.out,
        input_names=["samples"],
        output_names=["score"],
        dynamic_shapes=[dict.fromkeys(range(3), torch.export.Dim.DYNAMIC)],
        external_data=False,
        verbose=False,
    )


if __name__ == "__main__":
    main()
