"""The sweepcore command."""
