"""One file for each paper's method. Each has `register(request)`, which ../register.py lists."""
