"""Counts of events over an exposure."""
