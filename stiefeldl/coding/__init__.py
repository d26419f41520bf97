"""Atoms given, find the codes."""
