"""Wiring: configuration, the per-bed pipeline, the server and the command line."""
