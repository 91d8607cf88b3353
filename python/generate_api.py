"""Writes pcdd/_api.py: a Python function for each function of pcdd.h, and a class for each of its enumerations.

    cc -E -dM pcdd.h | generate_api.py pcdd.h options.md > _api.py

The macros on standard input say which PETSc the library is built for. The docstrings come from the header's comments
and from the column "Meaning" of the manual's tables. A function with a parameter of an unknown form is left out with a
warning, so that the library still builds; tests/python.t then names it.
"""
import itertools
import keyword
import re
import sys
import textwrap
from pathlib import Path

from pcdd_header import OBJECTS, Function, Parameter, parse

WIDTH = 120
NUMBERS = {"PetscInt": "int", "PetscReal": "float", "PetscBool": "bool"}
PREAMBLE = '''"""The functions and enumerations of pcdd.h. generate_api.py wrote this file."""
from __future__ import annotations

import enum
import os
from typing import TYPE_CHECKING, Any, Iterable

from . import _calls, _library

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from petsc4py import PETSc
'''


def python_name(c_name: str) -> str:
    """PCDDSetOverlap is set_overlap, and PCWRASSetType is wras_set_type."""
    owner, action = re.split(r"(?=[SG]et[A-Z]|$)", c_name.removeprefix("PC"), maxsplit=1)
    words = re.findall(r"[A-Z]+(?![a-z])\d*|[A-Z][a-z\d]+", action or owner.removeprefix("DD"))
    return "_".join(([owner.removeprefix("DD")] if action else []) + words).lower().lstrip("_")


def class_name(c_name: str) -> str:
    """PCDDScaling is Scaling, and PCWRASType is WRASType."""
    return re.sub(r"^PC(DD)?", "", c_name)


def variable(parameter: Parameter) -> str:
    return parameter.name + "_" * keyword.iskeyword(parameter.name)


def kind(parameter: Parameter) -> str:
    """In the terms of _calls.py."""
    return class_name(parameter.c_type) if parameter.is_enumeration else f'"{parameter.c_type}"'


def annotation(parameter: Parameter, may_be_none: bool) -> str:
    if parameter.is_enumeration:
        item = kind(parameter) if parameter.is_result else f"{kind(parameter)} | str"
    elif parameter.c_type == "Cell":
        item = "tuple[NDArray[Any], NDArray[Any]]" if parameter.is_result else "tuple[ArrayLike, ArrayLike]"
    elif parameter.c_type == "char":
        item = "str | None" if parameter.is_result else "str | os.PathLike[str] | None"
    else:
        item = NUMBERS.get(parameter.c_type, f"PETSc.{parameter.c_type}")
    if parameter.is_sequence:
        return f"list[{item}]" if parameter.is_result else f"Iterable[{item}]"
    return f"{item} | None" if may_be_none and parameter.c_type in OBJECTS else item


def sets_up(function: Function) -> bool:
    """Whether a getter gives what the set-up built. The others give what was set."""
    return "sets the PC up" in f"{function.section} {function.comment}"


def meanings(manual: str) -> dict[str, str]:
    """For each setter in the manual's tables of options, a sentence from its row."""
    sentences, columns = {}, [""]
    for line in manual.replace("`", "").splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        columns = cells if "Setter" in cells else columns
        row = dict(zip(columns, cells))
        text = row.get("Meaning") or (f"For {row['Type']}" if row.get("Type") else "")
        if text and "Setter" in row:
            sentences[row["Setter"]] = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", text) + "."
    return sentences


def description(function: Function, functions: list[Function]) -> str:
    """A getter that shares its comment with its setter, or has none, is described by that setter."""
    setter = next((each for each in functions if each.name == function.name.replace("Get", "Set", 1)), function)
    if setter is not function and not sets_up(function) and function.comment in ("", setter.comment):
        return f"Returns the setting of {setter.name}()"
    action = "Gets" if any(each.is_result for each in function.parameters) else "Sets"
    return re.sub(r"^(-\w+)", action + r" the option \1", function.comment).rstrip(".")


def docstring(function: Function, text: str, meaning: str) -> str:
    parameters = function.parameters
    text = re.sub(r"\bPC\w*[SG]et[A-Z]\w+", lambda match: python_name(match[0]), text)
    text = text.replace("NULL", "None").replace("PETSC_DECIDE", "DECIDE")
    notes = [f"n is the length of {variable(each)}." for each in parameters
             if each.is_sequence and re.search(r"\bn\b", text)]
    if any(each.c_type == "Cell" for each in parameters):
        notes.append("Here each cell is a pair of its unknowns and its square matrix.")
    if sets_up(function):
        notes.append("It sets the PC up if need be. Do not use the result after the PC's next set-up or reset.")
    notes.append(f"In C: {function.name}().")
    if sets_up(function) or not any(each.is_result for each in parameters):
        notes.append("Collective.")
    paragraphs = [f"{text}. {meaning}" if text else meaning, " ".join(notes)]
    lines = (textwrap.fill(part.replace("\\", "\\\\"), WIDTH - 4, initial_indent="    ", subsequent_indent="    ",
                           break_on_hyphens=False) for part in paragraphs if part)
    return '    """' + "\n\n".join(lines).lstrip() + '\n    """'


def function_text(function: Function, text: str, meaning: str) -> str:
    may_be_none = "NULL" in function.comment or not sets_up(function)
    types = [annotation(each, may_be_none) for each in function.parameters if each.is_result]
    returned = "None" if not types else types[0] if len(types) == 1 else f"tuple[{', '.join(types)}]"
    inputs = ", ".join(f"{variable(each)}: {annotation(each, False)}" for each in function.parameters
                       if not each.is_result)
    lines = [f"def {python_name(function.name)}({inputs}) -> {returned}:", docstring(function, text, meaning)]
    arguments, values = [f'"{function.name}"'], []
    for each in function.parameters:
        name = variable(each)
        star, array = ("*", "array_") if each.is_sequence else ("", "")
        if each.is_result:
            lines.append(f"    {name} = _calls.{array}output({kind(each)})")
            arguments.append(star + name)
            values.append(f"_calls.{array}from_c({kind(each)}, {name})")
        else:
            arguments.append(f'{star}_calls.{array}to_c({kind(each)}, "{name}", {name})')
    lines.append("    _calls.call(" + ",\n                ".join(arguments) + ")")
    if values:
        lines += [f"    _result: {returned} = {', '.join(values)}", "    return _result"]
    return "\n".join(lines)


def class_text(name: str, members: dict[str, int]) -> str:
    shared = itertools.takewhile(lambda words: len(set(words)) == 1, zip(*(each.split("_")[:-1] for each in members)))
    prefix = "".join(words[0] + "_" for words in shared)
    return "\n".join([f"class {class_name(name)}(enum.IntEnum):", f'    """The values of {name}."""', "",
                      *(f"    {member.removeprefix(prefix)} = {value}" for member, value in members.items())])


def build_text(macros: dict[str, str]) -> str:
    """In the terms of _library.Build."""
    bits = 32 if "PETSC_USE_REAL_SINGLE" in macros else 128 if "PETSC_USE_REAL___FLOAT128" in macros else 64
    scalar = f"complex{2 * bits}" if "PETSC_USE_COMPLEX" in macros else f"float{bits}"
    index = "int64" if "PETSC_USE_64BIT_INDICES" in macros else "int32"
    release = f"{macros['PETSC_VERSION_MAJOR']}.{macros['PETSC_VERSION_MINOR']}"
    return f'VERSION = {macros["PCDD_VERSION"]}\nBUILT_FOR = _library.Build("{release}", "{scalar}", "{index}")'


def module_text(text: str, manual: str, macros: dict[str, str]) -> str:
    header = parse(text, "the Python package")
    parts = {class_name(name): class_text(name, members) for name, members in header.enumerations.items()}
    sentences = meanings(manual)
    for function in header.functions:
        if function.name != "PCDDInitializePackage":  # which the import calls
            parts[python_name(function.name)] = function_text(function, description(function, header.functions),
                                                              sentences.get(function.name, ""))
    names = "__all__ = [\n" + "".join(f'    "{name}",\n' for name in parts) + "]"
    return "\n\n\n".join([f"{PREAMBLE}\n{build_text(macros)}\n\n{names}", *parts.values()]) + "\n"


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    macros = dict(re.findall(r"^#define (\w+) *(.*)", sys.stdin.read(), re.MULTILINE))
    if "PCDD_VERSION" not in macros:
        sys.exit(f"{sys.argv[0]}: standard input must hold the macros of pcdd.h, as 'cc -E -dM' lists them")
    header, manual = (Path(path).read_text(encoding="utf-8") for path in sys.argv[1:])
    sys.stdout.buffer.write(module_text(header, manual, macros).encode())


if __name__ == "__main__":
    main()
