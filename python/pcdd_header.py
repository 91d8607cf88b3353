"""Reads the constants, enumerations and functions of pcdd.h, for the generators of the Python and Fortran bindings."""
import re
import sys
from dataclasses import dataclass
from typing import Iterator, Optional

NUMBERS = ("PetscInt", "PetscReal", "PetscBool")
OBJECTS = ("PC", "KSP", "Mat", "Vec", "IS", "DM")
COMMENT = r"/\*(?:(?!\*/).)*\*/"

# Other spellings of the forms below.
SPELLINGS = ((r"\b(?:PCType|MatSolverType) (\*?\w+)", r"const char \1[]"), (r"\*\*(\w+)", r"*\1[]"),
             (r"const char \*(\w+),", r"const char \1[],"))
# The parameters that stand for one value: their pattern, whether it is a sequence, and whether it is a result.
FORMS = ((r"PetscInt (?P<count>\w+), (?:const )?(?P<type>\w+) (?P<name>\w+)\[\]", True, False),
         (r"PetscInt \*(?P<count>\w+), (?:const )?(?P<type>\w+) \*(?P<name>\w+)\[\]", True, True),
         (r"const (?P<type>char) (?P<name>\w+)\[\]", False, False),
         (r"const (?P<type>char) \*(?P<name>\w+)\[\]", False, True),
         (r"(?P<type>\w+) (?P<name>\w+)", False, False), (r"(?P<type>\w+) \*(?P<name>\w+)", False, True))
# These arrays are one sequence of cells, each with its unknowns and their square matrix.
CELLS = r"const PetscInt (\*?)sizes\[\], const PetscInt \1unknowns\[\], const PetscScalar \1values\[\]"


@dataclass(frozen=True)
class Parameter:
    c_type: str  # one of NUMBERS or OBJECTS, an enumeration, "char" for a string, or "Cell"
    name: str
    count: str  # the name of the parameter that holds a sequence's length; empty for a single value
    is_result: bool

    @property
    def is_sequence(self) -> bool:
        return bool(self.count)

    @property
    def is_enumeration(self) -> bool:
        return self.c_type not in (*NUMBERS, *OBJECTS, "char", "Cell")


@dataclass(frozen=True)
class Function:
    name: str
    parameters: list[Parameter]
    comment: str  # the one beside it, or else the last above it in its paragraph
    section: str  # the last comment before it that is framed by dashes


@dataclass(frozen=True)
class Header:
    strings: dict[str, str]  # the macros that stand for a string
    enumerations: dict[str, dict[str, int]]
    functions: list[Function]


def parse_parameters(text: str, enumerations: list[str]) -> Optional[list[Parameter]]:
    """None if some parameter has an unknown form."""
    parameters: list[Parameter] = []
    text = "" if text.strip() == "void" else re.sub(CELLS, r"const Cell \1cells[]", " ".join(text.split())) + ","
    for pattern, replacement in SPELLINGS:
        text = re.sub(pattern, replacement, text)
    while text:
        for pattern, is_sequence, is_result in FORMS:
            match = re.match(pattern + ", ?", text)
            special = ["Cell"] if is_sequence else ["char"] if "char" in pattern else []
            if match and match["type"] in (*NUMBERS, *OBJECTS, *enumerations, *special):
                count = match["count"] if is_sequence else ""
                parameters.append(Parameter(match["type"], match["name"], count, is_result))
                text = text[match.end():]
                break
        else:
            return None
    return parameters


def parse_members(body: str) -> dict[str, int]:
    members = re.findall(r"(\w+)\s*(?:=\s*([^,\s]+))?\s*(?:,|$)", re.sub(COMMENT, "", body, flags=re.DOTALL).strip())
    values: dict[str, int] = {}
    value = -1
    for member, given in members:
        value = values[member] = value + 1 if not given else values[given] if given in values else int(given, 0)
    return values


def plain(comment: str) -> str:
    return " ".join(comment[2:-2].split())


def declarations(text: str) -> Iterator[tuple[str, str, str, str]]:
    """Each function's name, parameters, comment and section."""
    section = ""
    for paragraph in text.split("\n\n"):
        above = ""
        pattern = rf"({COMMENT})|PCDD_EXTERN\s+PetscErrorCode\s+(\w+)\(([^)]*)\);[ ]*({COMMENT})?"
        for comment, name, parameters, beside in re.findall(pattern, paragraph, re.DOTALL):
            if plain(comment).startswith("----"):
                section = plain(comment)
            elif comment:
                above = plain(comment)
            else:
                yield name, parameters, plain(beside) or above, section


def parse(text: str, binding: str) -> Header:
    """A function with a parameter of an unknown form is left out with a warning, so that the library still builds."""
    enumerations = {name: parse_members(body)
                    for body, name in re.findall(r"typedef enum\s*\{(.*?)\}\s*(\w+);", text, re.DOTALL)}
    functions = []
    for name, written, comment, section in declarations(text):
        parameters = parse_parameters(written, list(enumerations))
        if parameters is None:
            print(f"{sys.argv[0]}: {name}({written}) is left out of {binding}; "
                  f"add the form or the type of its parameters to {__name__}.py", file=sys.stderr)
        else:
            functions.append(Function(name, parameters, comment, section))
    return Header(dict(re.findall(r'^#define (\w+) +"(.*?)"', text, re.MULTILINE)), enumerations, functions)
