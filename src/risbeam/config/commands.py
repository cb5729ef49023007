"""The commands that turn one file into another. It imports nothing, so that help stays quick."""

FILE_COMMANDS = ("solve", "channels", "trace", "estimate", "board", "export")
