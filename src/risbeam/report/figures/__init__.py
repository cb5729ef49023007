"""Figures and tables that a user names, in a sweep file or from Python."""
