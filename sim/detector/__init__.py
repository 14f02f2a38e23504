"""The parts of ``sim/pretrained.py``, which trains what the package ships."""
