"""Writes the Fortran module pcdd, or its header of type names, from pcdd.h.

    generate_fortran.py module pcdd.h > pcdd.F90
    generate_fortran.py header pcdd.h > pcddf.h

Each function becomes a subroutine with a last argument ierr, as in PETSc. It converts its arguments with the
procedures of pcdd_module.F90.in and calls the C function, so it depends on no C stubs of PETSc's, which change
between releases.
"""
import sys
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from pcdd_header import OBJECTS, Function, Header, Parameter, parse

MODULE = "pcdd"
C_TYPES = {"PetscInt": "integer(c_index)", "PetscReal": "real(c_real)", "PetscBool": "integer(c_flag)",
           "PetscScalar": "PCDD_C_SCALAR", **dict.fromkeys(OBJECTS, "integer(c_intptr_t)")}


@dataclass
class Subroutine:
    """The parts of a subroutine, as its parameters add to them."""

    arguments: dict[str, str] = field(default_factory=dict)  # the declaration of each
    c_arguments: list[str] = field(default_factory=list)  # declarations, with {} for the name
    passed: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    before: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)  # if the call succeeded

    def pass_on(self, declaration: str, value: str) -> None:
        self.c_arguments.append(declaration)
        self.passed.append(value)


def c_type(name: str) -> str:
    return C_TYPES.get(name, "integer(c_int)")


def fortran_type(name: str) -> str:
    return name if name in C_TYPES else "PetscEnum"


def to_c(kind: str, value: str) -> str:
    return f"handle_of({value}%v)" if kind in OBJECTS else f"flag_of({value})" if kind == "PetscBool" else value


def from_c(kind: str, target: str, value: str) -> str:
    return f"{target}{'%v' if kind in OBJECTS else ''} = {value}{' /= 0' if kind == 'PetscBool' else ''}"


def add_value(code: Subroutine, kind: str, name: str, is_result: bool) -> None:
    code.arguments[name] = f"{fortran_type(kind)}, intent({'out' if is_result else 'in'}) :: {name}"
    if is_result:
        code.variables.append(f"{c_type(kind)} :: {name}_c")
        code.before.append(f"{name}_c = 0")
        code.pass_on(f"{c_type(kind)} :: {{}}", f"{name}_c")
        code.after.append(from_c(kind, name, f"{name}_c"))
    else:
        code.pass_on(f"{c_type(kind)}, value :: {{}}", to_c(kind, name))


def add_string(code: Subroutine, name: str, is_result: bool) -> None:
    code.arguments[name] = f"character(*), intent({'out' if is_result else 'in'}) :: {name}"
    if is_result:
        code.variables.append(f"type(c_ptr) :: {name}_c")
        code.before.append(f"{name}_c = c_null_ptr")
        code.pass_on("type(c_ptr) :: {}", f"{name}_c")
        code.after += [f"call copy_string({name}_c, {name}, ierr)", "if (ierr /= 0) return"]
    else:
        code.variables.append(f"character(kind=c_char), allocatable, target :: {name}_c(:)")
        code.before.append(f"call terminate({name}, {name}_c)")
        code.pass_on("type(c_ptr), value :: {}", f"address_of({name}_c)")


def add_array(code: Subroutine, kind: str, name: str, length: str, is_result: bool) -> None:
    """A result is copied, so the caller has nothing to restore."""
    if is_result:
        code.arguments[name] = f"{fortran_type(kind)}, allocatable, intent(out) :: {name}(:)"
        code.variables += [f"type(c_ptr) :: {name}_c", f"{c_type(kind)}, pointer :: {name}_f(:)"]
        code.before.append(f"{name}_c = c_null_ptr")
        code.pass_on("type(c_ptr) :: {}", f"{name}_c")
        code.after += [f"if (c_associated({name}_c)) then", f"  call c_f_pointer({name}_c, {name}_f, [{length}])",
                       f"  allocate ({name}({length}))", "  " + from_c(kind, f"{name}(:)", f"{name}_f"), "else",
                       f"  allocate ({name}(0))", "end if"]
    else:
        code.arguments[name] = f"{fortran_type(kind)}, intent(in) :: {name}(*)"
        converted = kind in (*OBJECTS, "PetscBool")
        code.pass_on(f"{c_type(kind)} :: {{}}(*)", to_c(kind, f"{name}(1:{length})") if converted else name)


def add_parameter(code: Subroutine, parameter: Parameter) -> None:
    if parameter.is_sequence:
        add_value(code, "PetscInt", parameter.count, parameter.is_result)
    if parameter.c_type == "Cell":
        for kind, name, length in (("PetscInt", "sizes", parameter.count), ("PetscInt", "unknowns", "sum(sizes)"),
                                   ("PetscScalar", "values", "sum(sizes**2)")):
            add_array(code, kind, name, length, parameter.is_result)
    elif parameter.is_sequence:
        add_array(code, parameter.c_type, parameter.name, parameter.count, parameter.is_result)
    elif parameter.c_type == "char":
        add_string(code, parameter.name, parameter.is_result)
    else:
        add_value(code, parameter.c_type, parameter.name, parameter.is_result)


def continued(line: str) -> str:
    """Fortran's lines end at column 132, and PETSc's macros need some of that."""
    indent = line[:len(line) - len(line.lstrip())]
    return " &\n".join(textwrap.wrap(line, 100, subsequent_indent=indent + "    ", break_long_words=False))


def subroutine_text(function: Function) -> str:
    code = Subroutine()
    for parameter in function.parameters:
        add_parameter(code, parameter)
    names = [f"a{k}" for k in range(len(code.c_arguments))]
    body = [*code.arguments.values(), "PetscErrorCode, intent(out) :: ierr", *code.variables, "interface",
            f'  integer(c_int) function in_c({", ".join(names)}) bind(c, name="{function.name}")', "    import",
            *("    " + declaration.format(name) for declaration, name in zip(code.c_arguments, names)),
            "  end function in_c", "end interface", *code.before, f"ierr = in_c({', '.join(code.passed)})",
            *(["if (ierr /= 0) return"] if code.after else []), *code.after]
    lines = [f"subroutine {function.name}({', '.join([*code.arguments, 'ierr'])})", *("  " + line for line in body),
             f"end subroutine {function.name}"]
    return "\n".join(continued("  " + line) for line in lines)


def module_text(header: Header) -> str:
    constants = [f'character(*), parameter, public :: {name} = "{text}"' for name, text in header.strings.items()
                 if name.lower() != MODULE]
    constants += [f"integer(c_int), parameter, public :: {name} = {value}"
                  for members in header.enumerations.values() for name, value in members.items()]
    constants += [f"public :: {function.name}" for function in header.functions]
    template = Path(__file__).with_name("pcdd_module.F90.in").read_text(encoding="utf-8")
    return (template.replace("@DECLARATIONS@", "\n".join(continued("  " + line) for line in constants))
            .replace("@SUBROUTINES@", "\n\n".join(map(subroutine_text, header.functions))))


def header_text(header: Header) -> str:
    """Fortran ignores case, so a constant cannot have the module's name. The preprocessor does not."""
    lines = ["! The names of PCDD's types, for Fortran. generate_fortran.py wrote this file.", "#ifndef PCDDF_H",
             "#define PCDDF_H", "#include <petsc/finclude/petscksp.h>",
             *(f"#define {name} '{text}'" for name, text in header.strings.items() if name.lower() == MODULE),
             *(f"#define {name} PetscEnum" for name in header.enumerations), "#endif"]
    return "\n".join(lines) + "\n"


def main() -> None:
    writers = {"module": module_text, "header": header_text}
    if len(sys.argv) != 3 or sys.argv[1] not in writers:
        sys.exit(__doc__)
    print(writers[sys.argv[1]](parse(Path(sys.argv[2]).read_text(encoding="utf-8"), "the Fortran module")), end="")


if __name__ == "__main__":
    main()
