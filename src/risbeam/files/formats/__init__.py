"""Stage 1 of reading. `listing` picks the module of the format, which lists or writes arrays."""
