"""Pulses from arterial pressure or pleth: detection, measurement, quality, pairing with beats."""
