"""The features that are there for comparison."""
