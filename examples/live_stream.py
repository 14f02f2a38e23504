"""Feed a file to the detector in 10 ms blocks, as a voice assistant would.

python examples/live_stream.py replay.model recording.wav
"""

import sys

import soundfile

import arraytecc as at

model, path = at.load_model(sys.argv[1]), sys.argv[2]
info = soundfile.info(path)
detector = at.StreamingDetector(
    model, sample_rate=info.samplerate, n_channels=info.channels, channel_axis=1
)
print(f"delay {detector.delay_ms:.1f} ms")

blocks = soundfile.blocks(path, blocksize=info.samplerate // 100, always_2d=True)
for count, block in enumerate(blocks, start=1):
    score = detector.push(block)
    if count % 25 == 0 and score is not None:
        print(f"{count / 100:.2f} s  {score:+.3f}")

print("streaming", detector.finish(), detector.decision)
print("offline  ", model.score(at.read(path)))
