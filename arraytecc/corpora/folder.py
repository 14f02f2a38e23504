"""Finding the audio files in a folder."""

import os
from pathlib import Path

from natsort import natsorted

from arraytecc.corpora.paths import check_name
from arraytecc.filenames import is_audio, is_hidden


def audio_files(folder: Path) -> list[str]:
    """Return the recordings at any depth below `folder`, in natural order."""
    found: list[str] = []
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_stop):
        unseen = []
        # Real folders go first, so that a link to one of them is the name that is skipped.
        for name in sorted(folders, key=lambda name: (Path(parent, name).is_symlink(), name)):
            target = Path(parent, name).resolve()
            if not is_hidden(name) and name != "lost+found" and target not in seen:
                seen.add(target)
                unseen.append(name)
        folders[:] = unseen
        found += [f"{parent}{os.sep}{n}" for n in names if is_audio(n) and not is_hidden(n)]
    found = [file for file in found if not Path(file).is_fifo()]  # A job would wait on it for ever.
    for file in found:
        check_name(file)
    return natsorted(sorted(found))


def _stop(error: OSError) -> None:
    raise error  # Skipping an unreadable folder would lose its recordings without a word.
