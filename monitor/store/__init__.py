"""The data directory: a journal of messages and events, and checkpoints. `docs/storage.md` describes it."""
