"""Figures and tables, by one path: records, a table of jobs, a description, and then files."""
