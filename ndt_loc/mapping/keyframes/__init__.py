"""Following each frame, and choosing the keyframes."""
