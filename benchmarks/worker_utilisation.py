"""How busy the workers are over a whole calibration, and how much memory one needs.

    python benchmarks/worker_utilisation.py [STUDY] [--workers 2] [--quick]

Every run records these figures in run.json. This calibrates afresh and prints them.
"""

import argparse
import tempfile

from cascadefit.workflows.runs import calibrate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="atlanta")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        info = calibrate(options.study, out, workers=options.workers, quick=options.quick).info
    usage = info["usage"]["calibration"]
    busy = usage["simulation_seconds"]
    print(f"simulations                        {usage['simulations_run']}")
    print(f"seconds a simulation               {busy / usage['simulations_run']:.3f}")
    print(f"seconds in all                     {info['seconds']:.0f}")
    print(f"busy, from the first simulation    {usage['worker_utilisation']:.1%}")
    print(f"busy, counting the start-up too    {busy / options.workers / info['seconds']:.1%}")
    print(f"peak memory of a worker, MB        {usage['peak_worker_memory_mb']}")


if __name__ == "__main__":
    main()
