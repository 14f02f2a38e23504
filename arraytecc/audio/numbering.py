"""Which channels a model hears. This is the only place that interprets a user's channel numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from arraytecc.audio.recording import Recording, check_channels
from arraytecc.codes import Code
from arraytecc.errors import InputError, some, warn

Numbers = tuple[int, ...]


class Wiring(NamedTuple):
    """A device's `microphones`, and the channels that carry its `playback`. Either may be empty."""

    microphones: Numbers = ()
    playback: Numbers = ()


def wiring_of(channels: Any, playback: Any) -> Wiring:
    """Check a user's `channels` and `playback`, each of which is a label, several, or None."""
    if isinstance(playback, str):
        loop_backs: Any = (playback,)
    elif getattr(playback, "ndim", 0) > 1 or hasattr(playback, "dims"):
        raise InputError("Here playback is the number of a channel; only decide takes a sound.")
    else:
        try:
            loop_backs = check_channels(playback)
        except InputError:
            raise InputError(
                "playback is the number of the loop-back channel, or several such numbers; "
                f"got {playback!r:.60}."
            ) from None
    return Wiring(check_channels(channels) or (), loop_backs or ())


def split_channels(
    recording: Recording, asked: Wiring, remembered: Wiring
) -> tuple[Recording, Recording | None]:
    """The microphones, numbered from 0 and with their device's numbers, and any loop-backs."""
    labels = recording.channels.tolist()
    kept, numbers, loop_backs = find_channels(labels, recording.microphones, asked, remembered)
    if not (any(asked) or any(remembered)):
        return recording, None
    microphones = replace(recording.renumbered(kept), microphones=numbers)
    return microphones, recording.renumbered(loop_backs) if loop_backs else None


def find_channels(
    labels: Sequence[Any], saved: Numbers, asked: Wiring, remembered: Wiring
) -> tuple[Sequence[Any], Numbers, list[Any]]:
    """What `find_microphones` gives, and then the labels of the loop-backs.

    A loop-back that a model remembers may be absent, as from a file of the microphones alone.
    """
    label_of, usual = dict(zip(saved or labels, labels, strict=True)), remembered.microphones
    if not saved and (missing := [n for n in asked.playback if n not in label_of]):
        raise InputError(
            f"There is no playback channel {missing[0]!r}; the recording has {some(labels, 16)}."
        )
    if asked.playback and not usual:
        usual = tuple(number for number in label_of if number not in asked.playback)
        if not usual:
            raise InputError("Every channel is named as playback, which leaves no microphone.")
    kept, numbers = find_microphones(labels, saved, asked.microphones, usual)
    present = [number for number in asked.playback or remembered.playback if number in label_of]
    if asked.playback and (both := [number for number in present if label_of[number] in kept]):
        raise InputError(
            f"Channel {some(both)} cannot be both a microphone and the playback. Name the "
            "microphones with --channels (channels=)."
        )
    return kept, numbers, [label_of[n] for n in present if label_of[n] not in kept]


def find_microphones(
    labels: Sequence[Any], saved: Numbers, asked: Numbers, remembered: Numbers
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
