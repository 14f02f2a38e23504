"""Remembering what was heard, to catch a copy of it from any loudspeaker."""
