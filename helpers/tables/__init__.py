"""Checks on the tables and arguments that users pass in."""
