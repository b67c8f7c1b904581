"""Alerts: their limits, their rules and their lifecycle."""
