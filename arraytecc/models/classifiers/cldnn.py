"""The multichannel network of Gong, Yang and Poellabauer."""

from torch import Tensor, nn

_FRAME = 0.02  # Seconds.
_TAPS = 5 / 7  # Of a frame.
_KERNEL, _POOL = 8, 3


class Cldnn(nn.Module):
    """(batch, 1, microphone, sample) to the last state of its LSTMs.

    Its authors' `width` is 16, and their `padding` on each side of the beams is 4.
    """

    def __init__(self, n_channels: int, width: int, padding: int, sample_rate: int) -> None:
        super().__init__()
        n_beams, n_maps = max(4 * width, _KERNEL + _POOL), 16 * width
        self.frame = round(_FRAME * sample_rate)
        self.beams = nn.Conv1d(n_channels, n_beams, round(_TAPS * self.frame))
        self.across = nn.Sequential(
            nn.Conv1d(1, n_maps, _KERNEL, padding=padding),
            nn.ReLU(),
            nn.MaxPool1d(_POOL),
            nn.Flatten(),
            nn.Linear(n_maps * ((n_beams + 2 * padding - _KERNEL + 1) // _POOL), n_maps),
            nn.ReLU(),
        )
        self.recurrent = nn.LSTM(n_maps, 52 * width, 3, batch_first=True)

    def forward(self, x: Tensor) -> Tensor:
        frames = x[:, 0].unfold(2, self.frame, self.frame).transpose(1, 2).flatten(0, 1)
        beams = self.beams(frames).amax(dim=2).relu()
        sequence = self.across(beams[:, None]).unflatten(0, (len(x), -1))
        return self.recurrent(sequence)[0][:, -1]
