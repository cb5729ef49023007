"""The paper's own values, claims, figures and tables."""
