"""Beats from the ECG: detection, timing, signal quality and labels."""
