"""Finding what gives a corpus's classes away, besides the replay."""
