"""Peak memory of a sweep's own process as its members grow tenfold, here and on a cluster."""

import tempfile

from distributed import LocalCluster
from whole_runs import measure


def main() -> None:
    print("| where | members | seconds | peak memory (GB) |\n|---|---|---|---|")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
    ):
        sweep = ["sweep", "pest-outcomes", "--set=time.tolerance=1e-3", "--overwrite"]
        measure(folder, *sweep, "--vary=h=1,2")
        there = ["--scheduler", cluster.scheduler_address]
        for where, flags in (("this process", []), ("two Dask workers", there)):
            for count in (100, 1000):
                vary = [f"--vary=rho=2:10:{count}", "--vary=h=0.5:7:1000"]
                seconds, memory = measure(folder, *sweep, *vary, *flags)
                print(f"| {where} | {1000 * count:,} | {seconds:.1f} | {memory:.2f} |", flush=True)


if __name__ == "__main__":
    main()
