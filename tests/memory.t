#!/usr/bin/env python3
"""Runs tests/memory.c, with PETSc's tracing of allocations and without, and under a limit."""
from support import tap

for tracing in ("1", "0"):
    result = tap.run([tap.BUILD / "tests" / "memory", "-malloc_debug", tracing], 1)
    tap.ok(result.succeeded and "\nok 1 - " in result.stdout, f"memory under -malloc_debug {tracing}", result.output)
for room in (60, 200):
    result = tap.run([tap.BUILD / "tests" / "memory", "-malloc_debug", 0, "-room", room], 1, timeout=60)
    tap.ok(result.succeeded and "\nok 1 - " in result.stdout, f"no hang with {room} MB below ulimit -v", result.output)
tap.done()
