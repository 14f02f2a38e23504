"""Audio files, the labelled recording and array geometries."""
