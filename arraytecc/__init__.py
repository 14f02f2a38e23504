"""Teager-energy analysis of microphone-array recordings.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that importing the
package, or asking a command for help, takes no time.
"""

import lazy_loader

__version__ = "0.5.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
