"""Choosing signals by frequency, before their directions are estimated."""
