"""The job that writes a corpus: it plans recordings, then renders them with the acoustics above."""
