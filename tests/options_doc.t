#!/usr/bin/env python3
"""docs/options.md lists exactly the options of -help, with their values, defaults and setters, and all of pcdd.h."""
import re

from support import tap

TYPES = ["dd", "mlms", "schurnn", "bdd", "bps", "wirebasket", "schur", "wras", "mlas", "bpx", "hb", "gdsw",
         "dd_bddc", "fetidp", "feti", "auxms", "saddle"]
REFERENCE = (tap.ROOT / "docs" / "options.md").read_text(encoding="utf-8")


def documented():
    """By option: its choices, its default, its setter, and the text of its last column."""
    rows = [line.strip("| ").split(" | ") for line in REFERENCE.replace("| |", "|  |").splitlines()
            if line.startswith("| `-pc_")]
    return {row[0].strip("`"): (re.findall(r"`(\w+)`", row[1]), row[2].strip("`"), row[3].strip("`"), row[4])
            for row in rows}


def offered(pc_type):
    """By option in the type's -help: its choices, its default if it has choices, and its setter."""
    # Some types refuse this problem after the help. Open MPI 5's launcher drops the last output of a run that aborts.
    output = tap.run([tap.plain_program(), *tap.PLUGIN, "-pc_type", pc_type, "-help"]).stdout
    found = {}
    for line in output.partition("PCDD options\n")[2].splitlines():
        option = re.match(r" *(-pc_\w+):? <(?:now )?(\w*).*\((\w+)\)", line)
        if not option:
            break
        choices = re.search(r"\(choose one of\) ([\w ]+) \(", line)
        found[option[1]] = (choices[1].split() if choices else [], option[2] if choices else None, option[3])
    return found


table = documented()
for name in TYPES:
    options = offered(name)
    expected = {option for option, row in table.items() if option.startswith("-pc_dd_") or f"`{name}`" in row[3]}
    tap.ok(set(options) == expected, f"{name} offers the documented options", str(set(options) ^ expected))
    wrong = [option for option, (choices, default, setter) in options.items() if option in table
             and (choices, default or table[option][1], setter) != table[option][:3]]
    tap.ok(options and not wrong, f"{name}: their values, defaults and setters agree", str(wrong))

functions = re.findall(r"PetscErrorCode (\w+)\(", (tap.ROOT / "include" / "pcdd.h").read_text(encoding="utf-8"))
missing = [function for function in functions if f"`{function}`" not in REFERENCE]
tap.ok(functions and not missing, "every function of pcdd.h is in the reference", str(missing))
tap.done()
