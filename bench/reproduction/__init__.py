"""The parts of reproduce.py: methods, then trials of them, then experiments and their display."""
