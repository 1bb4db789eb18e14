"""One file for each paper's method. Each has `register(job)`, and is listed in ../register.py."""
