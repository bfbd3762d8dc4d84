"""How right the answers are, and how many trials they take."""
