"""Figures and tables, made from the store alone."""
