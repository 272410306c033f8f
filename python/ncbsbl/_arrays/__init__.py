"""Where the sensors are, and how they respond."""
