"""one_shot_localizer."""
