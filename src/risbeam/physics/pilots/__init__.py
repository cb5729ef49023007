"""Channel estimation from uplink pilots: the CSI model, its patterns and its estimators."""
