"""What each command does. `monitor.cli` declares their arguments."""
