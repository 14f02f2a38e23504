"""A tree shaped like UA-Speech, with missing microphones and empty files."""

import numpy as np

from tests.signals import write

SPEAKERS = [
    ("M09", "M14", "F05"),
    ("M05", "F04", "M11"),
    ("M07", "F02", "M16"),
    ("M04", "F03", "M12"),
    ("CM01",),
]


def make_ua_speech(root):
    """Each grade is a noisy tone of its own pitch."""
    rng = np.random.default_rng(0)
    for grade, speakers in enumerate(SPEAKERS):
        for index, speaker in enumerate(speakers):
            folder = root / "audio/original" / speaker
            for stem in (
                f"{speaker}_B{block}_{word}" for block in (1, 2, 3) for word in ("C1", "D2")
            ):
                time = np.arange(rng.integers(8000, 9000))
                tone = np.sin(0.4 * (grade + 1) * time) * (time % 2000 < 1200)
                for microphone in (2, 5, 6, 7)[index % 2 :]:
                    samples = 0.1 * tone + 0.01 * rng.normal(size=len(time))
                    write(folder / f"{stem}_M{microphone}.wav", samples, subtype="PCM_16")
            (folder / f"{speaker}_B2_C1_M6.wav").write_bytes(b"")
    return root
