"""What ten times the batteries, or ten times the cars that feed back, cost on one feeder with a tariff."""

from benchmarks.one_run import measured

CAP_SECONDS = 25
KINDS = {"batteries": "batteries", "feeding_cars": "cars that feed back"}
COUNTS = {"offline": (10, 100, 1000), "mpc": (10, 100)}


def markdown() -> str:
    lines = [
        "| method | devices | seconds | peak MB | proven gap | time over a tenth's | memory over a tenth's |",
        "| --- | --- |" + " ---: |" * 5,
    ]
    for method, counts in COUNTS.items():
        for night, name in KINDS.items():
            tenth = None
            for count in counts:
                run = measured("default", method, night, count, cap_seconds=CAP_SECONDS)
                growth = run.over(tenth) if tenth else "– | –"
                lines.append(f"| {method} | {count:,} {name} | {run.cells} | {growth} |")
                tenth = run
    return "\n".join(lines)
