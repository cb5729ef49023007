"""Lightning modules, their data, and the resumable fit."""
