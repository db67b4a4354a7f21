"""Trained policies and their networks. They run on NumPy alone."""
