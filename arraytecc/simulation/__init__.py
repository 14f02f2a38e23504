"""Simulated rooms, arrays and replay attacks, as parts that compose or as a whole corpus.

``__init__.pyi`` lists the names. Each loads on first use, so only the dataset loads PyTorch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
