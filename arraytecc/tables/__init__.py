"""Text and tables as people type and save them, for manifests and score files alike."""
