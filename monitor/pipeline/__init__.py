"""The stages that a `Bed` drives."""
