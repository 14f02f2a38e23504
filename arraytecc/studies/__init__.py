"""Whole studies from a short description, with their report."""
