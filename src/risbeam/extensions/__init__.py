"""Code that users bring: where it is registered, how it is loaded, and what stands for it."""
