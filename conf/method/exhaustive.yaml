name: exhaustive  # every setting of the surface; for small N only
