"""A config key is one dataclass field: how it is checked, shown and counted in an identity."""
