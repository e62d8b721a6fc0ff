"""A town's feeders and a thousand-bus mesh, with the default planner."""

from benchmarks.one_run import measured

CAP_SECONDS = 300
NIGHTS = {
    "`lv_schutterwald`: 2,940 buses, {:,} cars": ("town", 750, ("offline", "mpc")),
    "`case1354pegase`: 1,354 buses, {:,} depots": ("mesh", 5000, ("offline",)),
}


def markdown() -> str:
    lines = ["| night | method | seconds | peak MB | proven gap |", "| --- | --- |" + " ---: |" * 3]
    for name, (night, cars, methods) in NIGHTS.items():
        for method in methods:
            run = measured("default", method, night, cars, cap_seconds=CAP_SECONDS)
            lines.append(f"| {name.format(cars)} | {method} | {run.cells} |")
    return "\n".join(lines)
