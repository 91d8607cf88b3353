#!/usr/bin/env python3
"""make docs: the site of this tree, the page of a sample, and the faults that a page can have."""
import html
import os
import re
import shutil
import tempfile
from pathlib import Path

from support import tap

if tap.SHORT:
    tap.skip_all("the reference does not depend on how PETSc was built")
if not shutil.which("mkdocs"):
    tap.skip_all("mkdocs is not installed")

SAMPLE = """
/*@
  PCDDSetWidth - Sets the width of a*b*c, which is
  a summary of two lines

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
. n      - how many widths, of which each
           is positive
- widths - see PCDDGetWidth()

  Options Database Key:
. -pc_dd_width <w> - the width, for <w> above 0

  Level: intermediate

  Note:
  For example:
.vb
  PCDDSetWidth(pc, 1, &w);
  - not an item
.ve

.seealso: [](ch_ksp), `PCSetType()`,
          `PCDDGetWidth()`
@*/
PetscErrorCode PCDDSetWidth(PC pc, PetscInt n,
                            const PetscInt widths[])
{
}

/*@C
  PCDDGetWidth - Gets the width

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. width - the width

  Level: advanced
@*/
PetscErrorCode PCDDGetWidth(PC pc, PetscInt *width)
{
}

/*MC
  PCWIDE - A type

  Level: beginner
M*/
"""
scratch = tempfile.TemporaryDirectory()
HERE = Path(scratch.name)
TREE = HERE / "tree"


def write_sample(source: str, folder: Path = HERE / "sample") -> tap.Result:
    files = {"README.md": "# Sample\n", "LICENSE": "", "docs/guide.md": "# Guide\n", "src/a/b/width.c": source,
             "include/pcdd.h": "".join(f"PCDD_EXTERN PetscErrorCode PCDD{verb}Width(PC pc);\n"
                                       for verb in ("Set", "Get", "Guess"))}
    for name, text in files.items():
        (TREE / name).parent.mkdir(parents=True, exist_ok=True)
        (TREE / name).write_text(text)
    return tap.run([tap.PYTHON, tap.ROOT / "scripts" / "write-reference", TREE, folder])


def test_site() -> None:
    result = tap.run(["make", "run-docs", f"BUILD={HERE}", f"PYTHON={tap.PYTHON}"], cwd=tap.ROOT, env={"MAKEFLAGS": ""})
    site = HERE / "docs" / "html"
    pages = [site / "index.html", site / "reference" / "index.html",
             *(site / "docs" / f"{guide.stem}.html" for guide in (tap.ROOT / "docs").glob("*.md"))]
    if not tap.ok(result.succeeded and all(map(Path.exists, pages)), "the site has every guide", result.output):
        return
    broken = []
    for page in [*pages, *site.glob("reference/*.html")]:
        for target, anchor in re.findall(r'<(?:a|img)\b[^>]*(?:href|src)="([^":#]*)(?:#([^"]*))?"', page.read_text()):
            path = page.parent / target if target else page
            if not path.exists() or anchor and f'id="{anchor}"' not in path.read_text():
                broken.append(f"{page.name}: {target}#{anchor}")
    tap.ok(not broken, "its links, anchors and pictures are there", "\n".join(broken))


def test_sample() -> None:
    written = write_sample(SAMPLE)
    result = tap.run(["mkdocs", "build", "--strict", "--config-file", HERE / "sample" / "mkdocs.yml"])
    if not tap.ok(written.succeeded and result.succeeded, "the sample builds", written.output + result.output):
        return
    folder = HERE / "sample" / "html" / "reference"
    page = " ".join((folder / "PCDDSetWidth.html").read_text().split())
    link = '<a href="PCDDGetWidth.html"><code>PCDDGetWidth()</code></a>'
    for part in ["<p>Sets the width of a*b*c, which is a summary of two lines</p>", "<p>Logically Collective</p>",
                 "PetscErrorCode PCDDSetWidth(PC pc, PetscInt n, const PetscInt widths[])", ">Input Parameters</h2>",
                 "<li><code>n</code>: how many widths, of which each is positive</li>", f"see {link}</li>",
                 html.escape("-pc_dd_width <w>") + "</code>: the width, for &lt;w&gt; above 0",
                 "<pre><code>PCDDSetWidth(pc, 1, &amp;w); - not an item </code></pre>", "<p>intermediate</p>",
                 f"<p><code>PCSetType()</code>, {link}</p>", "src/a/b/width.c:2"]:
        tap.ok(part in page, f"the page has {part}", page)
    index = (folder / "index.html").read_text().partition("The declarations")[2]
    tap.ok(re.search("(?s)Beginner.*PCWIDE.*Intermediate.*PCDDSetWidth.*Advanced.*PCDDGetWidth.*only.*PCDDGuessWidth",
                     index) and "no manual page: PCDDGuessWidth\n" in written.stderr,
           "the index goes by level, and a function without a page is named", index + written.output)


def test_faults() -> None:
    for old, new, message in [("PCDDSetWidth - Sets", "Sets", "width.c:2: a page starts with 'Name - summary'"),
                              ("Code PCDDGetWidth", "Code PCDDGetDepth", "stands above PCDDGetDepth"),
                              ("*width)", "*breadth)", "(pc, width), but the function has (pc, breadth)"),
                              ("Level: advanced", "Level: hard", "needs a line 'Level: '"),
                              ("`PCSetType()`", "`PCDDSetWdith()`", "names PCDDSetWdith(), which is not in pcdd.h"),
                              ("PCWIDE", "PCDDGetWidth", "has a page at"), ("M*/", "*/", "must end with M*/")]:
        result = write_sample(SAMPLE.replace(old, new))
        tap.ok(result.status == 1 and message in result.stderr, f"refused: {message}", result.output)
    os.makedirs(HERE / "mine" / "source" / "kept")
    result = write_sample(SAMPLE, HERE / "mine")
    tap.ok(result.status == 1 and (HERE / "mine" / "source" / "kept").exists(), "another's folder is left alone",
           result.output)


test_site()
test_sample()
test_faults()
tap.done()
