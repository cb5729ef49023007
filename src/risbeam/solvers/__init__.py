"""Classical methods behind one protocol, and the run that scores any of them."""
