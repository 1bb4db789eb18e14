"""The one measure of trust in a pose, for registration, localization and mapping alike."""
