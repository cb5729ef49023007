"""What the unfolded network and the presets of DQNN share."""
