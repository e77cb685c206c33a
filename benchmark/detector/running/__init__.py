"""Scoring rows in order, and gathering alarms into events."""
