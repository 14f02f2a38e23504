"""The relations between microphones."""
