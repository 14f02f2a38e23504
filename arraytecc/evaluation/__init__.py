"""Score tables, error rates with intervals, and fusion."""
