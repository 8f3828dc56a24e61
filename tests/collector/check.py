"""Shows a request's spans arriving in a real Collector: check.py COLLECTOR SUBJECT"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[2] / "docs/examples/collector.yaml"
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
STEPS = "enter 1 request", "@parallel 1 expire 1 task", "@exec 1 expire 1 child", "leave"

collector, subject = map(os.path.abspath, sys.argv[1:])
with tempfile.TemporaryDirectory() as folder:
    output = Path(folder) / "output"
    variables = {
        "CURFEW_LOG": "otlp:spans.jsonl",
        "OTEL_RESOURCE_ATTRIBUTES": "service.name=checkout,k8s.pod.name=pod7",
        "TRACEPARENT": f"00-{TRACE}-00f067aa0ba902b7-01",
    }
    with output.open("w") as log:
        process = subprocess.Popen([collector, "--config", CONFIG], cwd=folder, stderr=log)
    try:
        subprocess.run([subject, *STEPS], cwd=folder, env=variables, check=True)
        written = len((Path(folder) / "spans.jsonl").read_text().splitlines())
        give_up = time.monotonic() + 30
        while output.read_text().count("Trace ID") < written and time.monotonic() < give_up:
            time.sleep(0.1)
    finally:
        process.terminate()
        process.wait()
    shown = output.read_text()

assert re.findall(r"Trace ID +: (\w+)", shown) == [TRACE] * written, shown
assert {"request", "task", "child"} <= set(re.findall(r"Name +: (\w+)", shown)), shown
assert shown.count("service.name: Str(checkout)") == written, shown
assert shown.count("k8s.pod.name: Str(pod7)") == written, shown
assert len(re.findall(r"Status code +: Error", shown)) == 2, shown
print(f"{written} spans of one trace arrived")
