"""Detectors and the places of their streams as files."""
