"""Plots: functions that take and return Matplotlib axes."""
