"""Dask jobs and the feature store."""
