"""Choosing the number of states and the order."""
