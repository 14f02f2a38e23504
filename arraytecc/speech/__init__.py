"""Finding speech in a recording, and cutting a stream into utterances."""
