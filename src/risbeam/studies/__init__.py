"""Stored work: single runs, and the Optuna studies made of them."""
