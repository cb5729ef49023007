"""Users' channel files in, solutions out. To follow the reading, start at `reading.py`."""
