"""`python -m ndt_loc.evaluation.warm_up` compiles all kernels ahead of time."""

from ndt_loc.precompile import compile_all

if __name__ == "__main__":
    compile_all()
