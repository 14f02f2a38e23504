"""Replay chains: speech recorded and played again before an array hears it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import xarray as xr

from arraytecc.dsp.resampling import resample
from arraytecc.errors import InputError, check_number, check_type, warn
from arraytecc.simulation.measured import AnyScene
from arraytecc.simulation.responses import unless_pyroom
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.signals import amplitude, faded, labelled, mono, rms
from arraytecc.simulation.transducers import Transducer

_PERFECT = Transducer()
_FADE = 0.005  # Seconds; the cut ends of a clip would click.


@dataclass(frozen=True)
class Replay:
    """One point of replay: the first microphone of `scene` feeds `recorder`, then `loudspeaker`.

    `scene` is a `Scene`, a measured `Response`, or a room of pyroomacoustics.

    >>> bedroom = Scene.draw("B", MicArray([(0, 0, 0)], sample_rate=16000), distance=(0.2, 0.5))
    >>> attack = Replay(bedroom, loudspeaker=Transducer.loudspeaker("C"))
    >>> attack.apply(Voice().speak(1.0, sample_rate=16000)).shape
    (1, 16000)
    """

    scene: AnyScene
    _: KW_ONLY
    loudspeaker: Transducer
    recorder: Transducer = _PERFECT

    def __post_init__(self) -> None:
        vars(self)["scene"] = _as_scene(self.scene)
        check_type("loudspeaker", self.loudspeaker, Transducer)
        check_type("recorder", self.recorder, Transducer)

    def apply(self, sound: xr.DataArray) -> xr.DataArray:
        """What the loudspeaker plays, at the rate of `sound` and trimmed to its length."""
        captured = self.scene.at_rate(mono(sound)[1]).capture(sound, after=0)
        return self.loudspeaker.apply(self.recorder.apply(captured[:1]))


@dataclass(frozen=True)
class Chain:
    """Speech passes through each of `replays` in turn, and is last heard in `scene`.

    No replays make a genuine recording (0PR), one a 1PR and two a 2PR. For linear parts this is
    the speech convolved with each room, recorder and loudspeaker. The first scene gives the
    talker's directivity; in each later one, that of the loudspeaker playing takes its place.
    A measured `Response` can stand for any scene, and keeps the directivity that it has. So can a
    pyroomacoustics room with one source and its microphones.

    >>> microphone = MicArray([(0, 0, 0)], sample_rate=16000)
    >>> attack = Replay(Scene.draw("B", microphone), loudspeaker=Transducer.loudspeaker("C"))
    >>> chain = Chain(Scene.draw("D", MicArray.device("D4")), replays=[attack])
    >>> speech = Voice().speak(1.0, sample_rate=16000)
    >>> chain.order, chain.apply(speech, after=0.5, level_db=-30).shape
    ('1PR', (7, 24000))
    """

    scene: AnyScene
    _: KW_ONLY
    replays: Sequence[Replay] = ()

    def __post_init__(self) -> None:
        vars(self)["scene"] = _as_scene(self.scene)
        if not isinstance(self.replays, Sequence) or not all(
            isinstance(r, Replay) for r in self.replays
        ):
            raise InputError(f"replays must be a list of Replay; got {self.replays!r:.80}.")
        scenes = [*(replay.scene for replay in self.replays), self.scene]
        for n, replay in enumerate(self.replays, start=1):
            if isinstance(scene := scenes[n], Scene):
                scenes[n] = replace(scene, directivity=replay.loudspeaker.directivity)
        replays = [replace(r, scene=scene) for r, scene in zip(self.replays, scenes, strict=False)]
        vars(self).update(scene=scenes[-1], replays=tuple(replays))

    @property
    def order(self) -> str:
        """``"0PR"``, ``"1PR"``, ``"2PR"`` and so on."""
        return f"{len(self.replays)}PR"

    def apply(
        self,
        speech: xr.DataArray,
        *,
        before: float = 0.0,
        after: float | None = None,
        level_db: float | None = None,
    ) -> xr.DataArray:
        """Return the array's (channel, time) recording; `before` and `after` are `Scene.capture`'s.

        `level_db` is its RMS level in dB of full scale. Give all classes the same one: each room
        adds gain, so without it the level would give the replays away.

        `speech` is a mono recording.
        """
        if level_db is not None:
            check_number("level_db", level_db, -200, 0, "dB")
        heard = self._heard(speech, before, after)
        if level_db is not None and heard.values.any():
            heard = heard.copy(data=heard.values * (amplitude(level_db) / rms(heard.values)))
        if (peak := float(np.abs(heard.values).max())) > 1:
            warn(
                f"The recording peaks at {peak:.3g} times full scale, and would clip if it were "
                f"saved. Give {'a lower level_db' if level_db is not None else 'level_db=-30'}."
            )
        return heard

    def _heard(self, speech: xr.DataArray, before: float, after: float | None) -> xr.DataArray:
        samples, own_rate = mono(speech)
        # Replays work within the speech's own band. Noise or harmonics above it, where genuine
        # speech has nothing only because of its file's rate, would give them away.
        rate = min(own_rate, self.scene.sample_rate)
        sound = labelled(resample(samples, own_rate, rate), rate)
        for replay in self.replays:
            sound = replay.apply(sound)
        clip = labelled(faded(mono(sound)[0], round(_FADE * rate)), rate)
        return self.scene.capture(clip, before=before, after=after)


def _as_scene(given: object) -> AnyScene:
    if not isinstance(scene := unless_pyroom(given), AnyScene):
        raise InputError(
            "scene must be a Scene, a Response or a pyroomacoustics room; "
            f"got {type(given).__name__}."
        )
    return scene
