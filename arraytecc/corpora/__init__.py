"""Manifests: one table of recordings, from a CSV, a folder or a known corpus."""
