#!/usr/bin/python3
"""solve_file: each format and spelling gives NumPy's solution, and each damaged file its name, place and cause."""
import gzip
import tempfile
from pathlib import Path
from typing import Any, Union

from support import tap
from support.example import refuses, solve

try:
    import h5py
    import numpy as np
except ImportError as missing:
    tap.skip_all(f"{missing.name} is not installed")

COMPLEX = tap.petsc_has("PETSC_USE_COMPLEX")
INDEX, OTHER_INDEX = (">i8", ">i4") if tap.petsc_has("PETSC_USE_64BIT_INDICES") else (">i4", ">i8")
SCALAR, OTHER_SCALAR = (">c16", ">f8") if COMPLEX else (">f8", ">c16")
MAT_ID, VEC_ID = 1211216, 1211214

A = np.array([[4, -1, 0, 0], [-2, 5, -1, 0], [0, -2, 6, -1], [1, 0, -2, 7]], dtype=float)
LOWER = np.tril(A, -1)
SYMMETRIC = np.tril(A) + LOWER.T
B = np.array([1.0, 0.0, -3.0, 2.5])
BANNER = "%%MatrixMarket matrix "

folder = tempfile.TemporaryDirectory()


def write(name: str, content: Union[str, bytes]) -> Path:
    path = Path(folder.name) / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def coordinate(matrix: Any, kind: str = "real general", entry: str = "{} {} {:g}\n") -> str:
    rows, columns = matrix.nonzero()
    lines = (entry.format(i + 1, j + 1, matrix[i, j]) for i, j in zip(rows, columns))
    return f"{BANNER}coordinate {kind}\n{matrix.shape[0]} {matrix.shape[1]} {len(rows)}\n" + "".join(lines)


def array(shape: str, values: Any, kind: str = "real general") -> str:
    return f"{BANNER}array {kind}\n{shape}\n" + "".join(f"{value}\n" for value in values)


def compressed_rows(matrix: Any) -> tuple[Any, Any, Any]:
    return np.count_nonzero(matrix, axis=1), matrix.nonzero()[1], matrix[matrix.nonzero()]


def binary_matrix(index: str = INDEX, scalar: str = SCALAR, **changes: Any) -> bytes:
    lengths, columns, values = compressed_rows(A)
    parts = {"header": [MAT_ID, 4, 4, len(values)], "lengths": lengths, "columns": columns, "values": values, **changes}
    return b"".join(np.array(part).astype(scalar if name == "values" else index).tobytes()
                    for name, part in parts.items())


def binary_vector(values: Any, scalar: str = SCALAR) -> bytes:
    return np.array([VEC_ID, len(values)], INDEX).tobytes() + np.array(values, scalar).tobytes()


def binary_of(matrix: Any, twin: bool = False) -> bytes:
    """The twin of this PETSc's scalar has the same width: complex single for real double, and real quadruple for
    complex double. Bits of the value stand in for the further digits of a quadruple."""
    lengths, columns, values = compressed_rows(matrix)
    pattern = np.concatenate([[MAT_ID, *matrix.shape, len(values)], lengths, columns]).astype(INDEX).tobytes()
    if not (twin and COMPLEX):
        return pattern + values.astype(">c8" if twin else SCALAR).tobytes()
    words = map(int, values.real.astype(float).view(np.uint64))
    return pattern + b"".join((word >> 63 << 127 | (word % 2 ** 63 + (15360 << 52)) << 60 | word % 2 ** 30 * 999999937)
                              .to_bytes(16, "big") for word in words)


def matlab(name: str, variables: str = "A b", rows: int = 4, **changes: Any) -> Path:
    """Laid out as save -v7.3 does it: a text header, then HDF5. A change that is a number is a length without data."""
    path = Path(folder.name) / name
    lengths, indices, values = compressed_rows(A.T)
    matrix_name, *vector_names = variables.split()
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group(matrix_name)
        group.attrs["MATLAB_sparse"] = np.uint64(rows)
        for key, part in {"jc": np.cumsum([0, *lengths]), "ir": indices, "data": values, **changes}.items():
            content = {"shape": (part,), "chunks": True} if isinstance(part, int) else {"data": part}
            group.create_dataset(key, dtype="f8" if key == "data" else "u8", compression="gzip", **content)
        for vector_name in vector_names:
            file[vector_name] = B.reshape(1, -1)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(128))
    return path


def check_solution(description: str, matrix: Any, *arguments: tap.Word, ranks: int = 1) -> None:
    saved = write("x.bin", b"")
    report = solve("solve_file -pc_type none -ksp_rtol 1e-13 -ksp_view_solution", f"binary:{saved}", "-f", *arguments,
                   ranks=ranks)
    x = np.frombuffer(saved.read_bytes()[2 * np.dtype(INDEX).itemsize:], SCALAR)
    tap.ok(report.clean and x.shape == B.shape and np.allclose(x, np.linalg.solve(matrix, B), rtol=0, atol=1e-10),
           f"{description}, on {ranks} ranks", f"{report.output}x = {x}")


def check_refusal(path: Path, message: str, ranks: int = 1) -> None:
    refuses("solve_file", path.name + message, "-f", path, ranks=ranks)


def check_matrix_market() -> None:
    plain, rhs = coordinate(A), write("b.mtx", array("4 1", B))
    untidy = plain.replace("\n", " \t\n\n% é " + "long " * 400 + "\n  ", 4).replace("1 1 4", "1\t1   +4.0 % first")
    spellings: dict[str, tuple[Any, Union[str, bytes]]] = {
        "general": (A, plain),
        "integer": (A, coordinate(A, "integer general")),
        "pattern": (np.tril(A) != 0, coordinate(np.tril(A), "pattern general", "{} {}\n")),
        "symmetric": (SYMMETRIC, coordinate(np.tril(A), "real symmetric")),
        "symmetric, upper triangle": (SYMMETRIC, coordinate(np.tril(A).T, "real symmetric")),
        "skew-symmetric": (LOWER - LOWER.T, coordinate(LOWER, "real skew-symmetric")),
        "array": (A, array("4 4", A.T.flat)),
        "symmetric array": (SYMMETRIC, array("4 4", A.T[np.triu_indices(4)], "real symmetric")),
        "repeated entries": (A, plain.replace("4 4 11", "4 4 12").replace("1 1 4", "1 1 1.5") + "1 1 2.5\n"),
        "comments, blanks and tabs": (A, untidy),
        "capitals, Fortran exponents": (A, coordinate(A, entry="{} {} {:e}\n").upper().replace("E+", "D+")),
        "Fortran's exponents without a letter": (A, plain.replace("1 1 4", "1 1 4." + "0" * 9 + "+000")
                                                 .replace("2 2 5", "2 2 5" + "0" * 100 + ".-100")),
        "indices as reals": (A, coordinate(A, entry="{:.1f} {:.7e} {:g}\n").replace("4 4 11", "4. 0.4D1 1.1e+01")),
        "byte-order mark, CRLF, no last newline": (A, "\ufeff" + plain.lower().strip().replace("\n", "\r\n")),
        "CR": (A, plain.replace("\n", "\r")),
        "UTF-16": (A, untidy.encode("utf-16")),
        "UTF-16 without a mark": (A, untidy.encode("utf-16-be")),
        "UTF-32": (A, untidy.encode("utf-32")),
        "Unicode's spaces": (A, plain.replace(" ", "\u00a0", 3).replace(" ", "\u202f", 3).replace(" ", "\u3000")),
        "no-break spaces in a code page": (A, untidy.replace(" ", "\u00a0").replace("\n", "%é\n").replace("%é", "", 1)
                                           .encode("cp1252")),
        "minus, invisible marks": (A, "\ufeff\ufeff" + plain.replace("-", "\u2212").replace(" ", "\u200b ") + "\x1a"),
    }
    if COMPLEX:
        half = np.tril(A) + 1j * LOWER
        spellings["hermitian"] = (half + np.tril(half, -1).conj().T,
                                  coordinate(half, "complex hermitian", "{0} {1} {2.real} {2.imag}\n"))
    for description, (matrix, content) in spellings.items():
        check_solution(f"Matrix Market, {description}", matrix, write("A.mtx", content), "-rhs", rhs)
    check_solution("a sparse row as the right-hand side", A, write("A.mtx", plain), "-rhs",
                   write("row.mtx", coordinate(B.reshape(1, -1))), ranks=5)
    report = solve("solve_file -f tests/data/upwind.mtx -ksp_rtol 1e-10 -pc_dd_subdomains 4 -block_size 2", ranks=3)
    tap.ok(report["max error"] < 1e-8, "without a right-hand side, wras finds the known solution", report.output)


def check_damaged_matrix_market() -> None:
    plain = coordinate(A)
    damaged: list[tuple[Union[str, bytes], str]] = [
        ("", ": the file is empty"),
        (gzip.compress(plain.encode()), ": the file is compressed"),
        (plain.split("\n", 1)[1], ":1: no %%MatrixMarket banner"),
        (plain.replace("real", "rael"), ":1: the banner has 'rael'"),
        (plain.split("\n")[0], ":1: the file ends before its line of sizes"),
        (plain.replace("4 4 11", "4 5 11"), ":2: the matrix is 4 x 5"),
        (plain.replace("4 4 11", "4 4 1000000000000"), ":2: the header claims 1000000000000 entries"),
        (plain.replace("4 4 11", "2000000000 2000000000 11"), ":2: the header claims 2000000000 rows"),
        (plain.replace("4 4 11", "4 4 " + "9" * 30), ":2: the number of entries " + "9" * 30 + " is outside"),
        (plain.replace("1 1 4", "0 1 4"), ":3: the row 0 is outside 1 to 4"),
        (plain.replace("2 2 5", "2 5 5").replace("\n", "\r\n"), ":6: the column 5 is outside 1 to 4"),
        (plain.replace("2 2 5", "2.5 2 5"), ":6: the row '2.5' is not a whole number"),
        (plain.replace("4 4 11", "1.23457e+06 4 11"), ":2: the number of rows 1.23457e+06 may have lost digits"),
        (plain.replace("2 2 5", "2 2 5.0-1"), ":6: '5.0-1' is not a number"),
        (plain.replace("2 2 5", "2 2 5,5"), ":6: '5,5' is not a number"),
        (plain.replace("2 2 5", "2 2 5\u00a0000"), ":6: the line has too many numbers"),
        (plain.replace("2 2 5", "2 2 1e999"), ":6: the value 1e999 is not finite"),
        (plain.replace("2 2 5", "2 2 5.5").replace("real", "integer"), ":6: the value 5.5 is no integer"),
        (plain.replace("general", "symmetric"), ":5: entries on both sides of the diagonal"),
        (plain[:-3], ":13: the line has too few numbers"),
        (plain + "1 1 1\n", ":14: more entries than the 11 of the header"),
    ]
    if not COMPLEX:
        damaged.append((plain.replace("real", "complex"), ":1: complex values need"))
    for content, message in damaged:
        check_refusal(write("bad.mtx", content), message)
    check_refusal(write("cut.mtx", plain.removesuffix("4 4 7\n")), ":12: the file ends after 10 of its 11", ranks=2)
    check_refusal(Path(folder.name) / "missing.mtx", ": No such file")
    refuses("solve_file", "short.mtx:2: the right-hand side is 3 x 1", "-f", write("A.mtx", plain), "-rhs",
            write("short.mtx", array("3 1", B[:3])))


def check_binary() -> None:
    whole, columns = binary_matrix() + binary_vector(B), compressed_rows(A)[1]
    check_solution("PETSc binary with its vector", A, write("Ab.bin", whole), "-block_size", 2, ranks=3)
    check_solution("PETSc binary in two files", A, write("A.bin", binary_matrix()), "-rhs",
                   write("b.bin", binary_vector(B)))
    for content, message in (
            (binary_matrix()[:-8], ": by its header the matrix ends at byte"),
            (whole[:-8], ": by its header the vector ends at byte"),
            (binary_matrix(header=[MAT_ID, 2 * 10 ** 9, 2 * 10 ** 9, 2 * 10 ** 9]), ": by its header the matrix ends"),
            (binary_matrix(lengths=[2, 3, 3, 2]), ": at row 3 the lengths of the rows disagree"),
            (binary_matrix(columns=[*columns[:-1], 4]), ": in row 3, column 4 is out of range"),
            (binary_matrix(values=[np.nan] * 11), ": the matrix holds NaN"),
            (binary_matrix(index=OTHER_INDEX), ": a PETSc with"),
            (binary_matrix(scalar=OTHER_SCALAR), ": the matrix has real " + ("double" if COMPLEX else "quadruple")),
            (binary_matrix(scalar=">f4") + binary_vector(B, ">f4"), ": the matrix has real single scalars"),
            (binary_matrix(scalar=">f4") + binary_vector([1] * (9 if INDEX == ">i4" else 7), ">f4"),
             ": the matrix has real single scalars"),  # the two are as long as a matrix of doubles
            (binary_matrix() + bytes(12), ": no PETSc object follows"),
            (binary_vector(B), ": the file does not begin with a matrix")):
        check_refusal(write("bad.bin", content), message)


def check_scalars_of_the_same_width() -> None:
    random = np.random.default_rng(1)
    chain = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    rough = chain * random.uniform(1, 2, chain.shape) + 3 * np.eye(12)
    twins = {"a Laplacian": chain, "a scaled Laplacian": 169 * chain, "random values": rough}
    if not COMPLEX:
        twins |= {"small whole numbers": A, "complex values": rough * np.exp(1j * random.uniform(0, 6, chain.shape)),
                  "a shifted Laplacian": chain + 0.5j * np.eye(12), "imaginary values": 1j * A}
    for description, matrix in twins.items():
        check_refusal(write(description.replace(" ", "-"), binary_of(matrix, twin=True)),
                      ": the values of the matrix look like " + ("real quadruple" if COMPLEX else "complex single"))
    own = {"a Laplacian over h^2": 4096 * chain, "a shifted one": 4096 * chain + np.eye(12), "random values": rough,
           "values from single precision": rough.astype("f4"), "decimals": 0.01 * chain + 0.3 * np.eye(12),
           "large whole numbers": np.round(2 ** 19 * rough), "a penalty": chain + np.diag([1e30] + [0] * 11),
           "a mass matrix": abs(chain) / 6144, "a heavy diagonal": chain + np.diag(1001.0 + 2 * np.arange(12))}
    if COMPLEX:
        own |= {"slight damping": rough * (1 + 1e-17j), "a shift": chain + 0.5j * np.eye(12), "i times": 1j * rough,
                "a high conductivity": rough + 1e6j * rough.T,
                "convection": 0.01 * np.eye(12) + np.triu(chain) - np.tril(chain)}
    for description, matrix in own.items():
        report = solve("solve_file -pc_type lu -f", write("own.bin", binary_of(matrix)))
        tap.ok(report["max error"] < 1e-8, f"this PETSc's own scalars are taken: {description}", report.output)
    if not COMPLEX:
        misread = A.astype(">c8").view(">f8")
        check_solution("-trust_scalars", misread, write("Ab.bin", binary_of(misread) + binary_vector(B)),
                       "-trust_scalars")
        refuses("solve_file", "b.bin: the values of the vector look like complex single", "-f",
                write("A.bin", binary_matrix()), "-rhs",
                write("b.bin", binary_vector(np.exp(1j * np.arange(4)), ">c8")))


def check_matlab() -> None:
    has_hdf5 = tap.petsc_has("PETSC_HAVE_HDF5")
    if COMPLEX or not has_hdf5:
        check_refusal(matlab("Ab.mat"), ": only a PETSc with real" if has_hdf5 else ": reading it takes a PETSc")
        return
    check_solution("MATLAB 7.3", A, matlab("Ab.mat"), "-block_size", 2, ranks=3)
    check_solution("MATLAB 7.3 with other names", A, matlab("Kf.mat", "K f"), "-mat_name", "K", "-rhs_name", "f")
    refuses("solve_file", "A.mat: there is no vector named f", "-f", matlab("A.mat", "A"), "-rhs_name", "f")
    check_refusal(matlab("Kf.mat", "K f"), ": there is no sparse matrix named A")
    check_refusal(write("cut.mat", matlab("Ab.mat").read_bytes()[:-100]), ": HDF5 cannot open the file", ranks=2)
    check_refusal(write("old.mat", "MATLAB 5.0 MAT-file"), ": this is an older MAT-file")
    check_refusal(matlab("wide.mat", rows=3), ": the matrix is 3 x 4")
    check_refusal(matlab("huge.mat", ir=10 ** 12), ": ir claims 1000000000000 entries")
    check_refusal(matlab("rows.mat", ir=[0, 1, 9] + [0] * 8), ": in column 1 a row of ir is out of range")
    check_refusal(matlab("starts.mat", jc=[0, 3, 2, 9, 11]), ": jc is out of order at column 2")
    check_refusal(matlab("values.mat", data=[1.0] * 10), ": ir has 11 entries and data has 10")


with folder:
    check_matrix_market()
    check_damaged_matrix_market()
    check_binary()
    check_scalars_of_the_same_width()
    check_matlab()
tap.done()
