"""From a request to checked jobs. Nothing is written yet."""
