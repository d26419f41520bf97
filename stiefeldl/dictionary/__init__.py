"""Learning the atoms."""
