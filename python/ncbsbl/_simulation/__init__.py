"""Made-up scenes: their snapshots, and their Cramér-Rao bounds."""
