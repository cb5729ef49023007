"""Figures for any sweep, arranged by the keys that it varies."""
