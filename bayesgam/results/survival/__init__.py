"""Answers about times to an event."""
