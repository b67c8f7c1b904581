"""Where results go. Each sink only consumes events."""
