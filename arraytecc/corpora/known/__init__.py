"""The corpora that are recognised from their folder, one file each."""
