"""The measurements of docs/benchmarks.md. The tests run a few seeded cases of each."""

from smlam_ros.process import use_one_blas_thread

use_one_blas_thread()
