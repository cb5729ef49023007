"""The default method, and how it spends its effort."""
