"""The benchmarks of docs/benchmarks.md. Run each as `python -m benchmarks.NAME DATA`."""

import os

# One core for us and for every peer. This must precede the import of any numerical library.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TBB_NUM_THREADS"):
    os.environ[name] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
os.environ.pop("ROS_STATIC_PEERS", None)
