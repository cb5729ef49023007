"""The only code that knows where runs, studies and their files are kept."""
