"""The detector behind a wake word: it is handed each finished command, and answers.

    python examples/wake_word.py MODEL COMMAND.wav...

MODEL is a file from ``arraytecc adapt``, or the word pretrained.
"""

import sys

import numpy as np

import arraytecc as at

if len(sys.argv) < 3:
    sys.exit(__doc__)

# Once, when the service starts.
model = at.load_model(sys.argv[1])
model.warm_up()  # Or the first command would wait.
memory = at.Memory()  # With a file's name, it would outlast the service.


def is_live(pcm: bytes, sample_rate: int, n_channels: int) -> bool:
    """Judge one command, as the interleaved 16-bit samples that a wake-word engine buffers."""
    frames = np.frombuffer(pcm, "<i2").reshape(-1, n_channels)
    x = at.from_array(frames, sample_rate=sample_rate, channel_axis=1)
    result = model.decide(x, memory=memory)
    print(f"{result.score:6.2f}  {result.reason or result.decision}")
    return result.decision == "genuine"  # Without a decision, the answer is no.


for path in sys.argv[2:]:  # Files stand in for the engine.
    x = at.read(path)
    pcm = (32767 * x.values.T.clip(-1, 1)).astype("<i2").tobytes()
    print("Obeying." if is_live(pcm, x.sample_rate, len(x)) else "Say that again.")
