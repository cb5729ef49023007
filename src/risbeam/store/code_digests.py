# OLD NAMES: they go with their last callers.
AS_RELEASED = "released"
