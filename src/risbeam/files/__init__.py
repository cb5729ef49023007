"""Users' channel files in, solutions out."""
