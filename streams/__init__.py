"""What travels, and where samples come from."""
