"""Attributes and their filters, all in one dip-oriented window."""
