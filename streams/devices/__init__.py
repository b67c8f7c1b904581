"""Adapters that turn what real devices send into ordinary feeds."""
