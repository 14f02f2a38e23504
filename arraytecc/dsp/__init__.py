"""Signal processing: NumPy in, NumPy out."""
