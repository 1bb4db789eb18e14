"""Sources of recorded frames: TUM folders, folders of scans, and bags."""
