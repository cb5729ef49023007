"""Where channels come from, and the case that a method is trained for or scored on."""
