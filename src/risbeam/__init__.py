"""Beamforming experiments for reconfigurable intelligent surfaces."""
