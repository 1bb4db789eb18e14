"""iron_mcl."""
