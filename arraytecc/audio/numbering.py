"""Which channels a model hears. This is the only place that interprets a user's channel numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.errors import InputError, some, warn

Numbers = tuple[int, ...]


def only_microphones(recording: Recording, asked: Numbers | None, remembered: Numbers) -> Recording:
    """Keep the channels of `find_microphones`, numbered from 0, with their device's numbers."""
    labels = recording.channels.tolist()
    kept, numbers = find_microphones(labels, recording.microphones, asked, remembered)
    if not (asked or remembered):
        return recording
    return replace(recording.renumbered(kept), microphones=numbers)


def find_microphones(
    labels: Sequence[Any], saved: Numbers, asked: Numbers | None, remembered: Numbers
) -> tuple[Sequence[Any], Numbers]:
    """The labels of the channels to keep, and their numbers on the device if they are not all.

    They are those `asked` for, or else those that a model has `remembered`. A file from
    ``listen --save`` counts from 0, and `saved` gives the device's number for each of its channels.
    """
    wanted, label_of = asked or remembered, dict(zip(saved or labels, labels, strict=True))
    if not wanted:
        return labels, saved
    if asked and saved and asked != saved and set(asked) <= set(labels):  # The file's own numbers.
        return asked, tuple(saved[label] for label in asked)
    if set(wanted) <= label_of.keys():
        return [label_of[number] for number in wanted], wanted
    # Another program may have cut the microphones out. Higher labels would be the device's own.
    if len(labels) == len(wanted) and not any(
        isinstance(n, int) and n >= len(labels) for n in labels
    ):
        if saved or wanted != remembered:
            warn(
                f"It has just {len(labels)} channels, so they are taken to be channels "
                f"{some(wanted, 16)} of the device.",
                Code.ODD_CHANNELS,
            )
        return labels, wanted
    if asked:
        missing = next(number for number in asked if number not in label_of)
        raise InputError(f"There is no channel {missing}; the recording has {some(label_of, 16)}.")
    raise InputError(
        f"The model was adapted to channels {some(remembered, 16)}, and this recording has only "
        f"channel {some(label_of, 16)}. Name its microphones with --channels (channels=)."
    )
