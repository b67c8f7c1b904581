"""The scripts that fit the shipped networks. They need the `train` extra."""
