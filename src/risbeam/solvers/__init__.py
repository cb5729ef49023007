"""Classical methods behind one protocol, a file or folder each."""
