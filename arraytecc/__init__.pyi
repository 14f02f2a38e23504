from . import plots as plots
from . import simulation as simulation
from .audio.geometry import get_device as get_device
from .audio.reading import read as read
from .audio.recording import from_array as from_array
from .batch.extraction import extract as extract
from .batch.store import open_features as open_features
from .corpora.manifest import read_manifest as read_manifest
from .errors import ArrayteccWarning as ArrayteccWarning
from .errors import InputError as InputError
from .features.registry import get_feature as get_feature
from .features.registry import list_features as list_features
from .features.stages import cross_teager as cross_teager
from .features.stages import select_channels as select_channels
from .features.stages import subbands as subbands
from .features.stages import teager as teager
from .features.teager import ctecc as ctecc
from .features.teager import secc as secc
from .features.teager import tecc as tecc
from .features.stages import teager_gram as teager_gram

__version__: str
from .features.streaming import FeatureStream as FeatureStream
