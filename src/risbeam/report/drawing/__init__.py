"""Charts as PDF and PNG, at the width of an IEEE column."""
