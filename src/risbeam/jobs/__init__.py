"""What one command, or one point of a sweep, asks for, built from its config."""
