"""One training or one evaluation: its identity, name, reuse and logging."""
