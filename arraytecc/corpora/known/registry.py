"""The corpora that are recognised from their root folder."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known import (
    asvspoof5,
    asvspoof2015,
    asvspoof2017,
    asvspoof2019,
    asvspoof2021,
    avspoof,
    btas2016,
    remasc,
    ua_speech,
    vsdc,
)
from arraytecc.errors import InputError

# A reader returns None for a folder that is not its corpus.
CORPORA: dict[str, Callable[[Path], pd.DataFrame | None]] = {
    "remasc": remasc.read,
    "asvspoof2015": asvspoof2015.read,
    "asvspoof2017": asvspoof2017.read,
    "asvspoof2019-pa": asvspoof2019.read_physical_access,
    "asvspoof2019-la": asvspoof2019.read_logical_access,
    "asvspoof2021-pa": asvspoof2021.read,
    "asvspoof5": asvspoof5.read,
    "avspoof": avspoof.read,
    "btas2016": btas2016.read,
    "vsdc": vsdc.read,
    "ua-speech": ua_speech.read,
}


def recognise(root: Path) -> pd.DataFrame | None:
    """Return the rows of the corpus at `root`, with its name as ``corpus``, if it is one."""
    found = {name: table for name, read in CORPORA.items() if (table := read(root)) is not None}
    if len(found) > 1:
        raise InputError(f"{root} holds {' and '.join(found)}; give the folder of one corpus.")
    return next((table.assign(corpus=name) for name, table in found.items()), None)
