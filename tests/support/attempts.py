"""Runs tests/hdf5.c, which writes and loads decompositions."""
import re

from . import tap


class Attempts:
    """One run of hdf5.c: attempts[name] is what it printed of that view or load, or "" if the run was not clean."""

    def __init__(self, ranks: int, options: str = "", views: str = "", loads: str = "") -> None:
        lists = [word for option, names in (("-views", views), ("-loads", loads)) if names
                 for word in (option, ",".join(names.split()))]
        result = tap.run([tap.BUILD / "tests" / "hdf5", *options.split(), *lists, "-malloc_dump"],
                         ranks=ranks if ranks > 1 else None, timeout=120)
        self.ranks, self.output = ranks, result.output
        clean = result.succeeded and not re.search(r"HDF5-DIAG|\] *\d+ bytes", self.output)
        self.lines = dict(re.findall(r"^(\S+) -> (.*)", result.stdout, re.MULTILINE)) if clean else {}

    def __getitem__(self, name: str) -> str:
        return self.lines.get(name, "")

    def refuses(self, name: str, reason: str) -> None:
        tap.ok(self[name].startswith(f"error on {self.ranks}: ") and reason in self[name],
               f"{name} is refused on {tap.on(self.ranks)}: {reason}", self.output)

    def repeats(self, writer: "Attempts", name: str, description: str) -> None:
        tap.ok(self[name].endswith("iterations") and self[name] == writer[name],
               f"{description}: the same iterations on {tap.on(self.ranks)} as on {writer.ranks}",
               writer.output + self.output)
