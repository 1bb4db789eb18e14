"""The NDT map and the 2D grid, from views at known poses."""
