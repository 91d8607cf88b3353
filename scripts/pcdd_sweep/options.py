"""Reads the sweep's option file, and the options that reach the program in other ways."""
import codecs
import contextlib
import os
import re
from pathlib import Path
from typing import Iterable, Iterator, Optional, Sequence

Value = tuple[str, ...]  # the word after an option's name; none for a bare flag
Option = tuple[str, Value]
Options = dict[str, list[Optional[Value]]]  # each name's alternatives; None leaves the option out


class InputError(Exception):
    """A fault in the option file or on the command line."""


MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
         (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
QUOTED = r""""[^"]*"|'[^']*'"""
TOKEN = re.compile(rf"""\#.*|{QUOTED}|\{{(?:{QUOTED}|[^"'{{}}\#])*\}}|[^\s\#]+""")
NAME = re.compile(r"--?(?!(inf|infinity|nan)$)[a-z]", re.IGNORECASE)


def read_lines(path: Path) -> list[str]:
    """Decodes by the byte-order mark, or else as UTF-8. Bad bytes become U+FFFD, which only a comment may hold."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is binary, or UTF-16 without a byte-order mark; save it as UTF-8")
    return re.split(r"\r\n|\r|\n", text)


def unquote(word: str) -> str:
    return word[1:-1] if re.fullmatch(QUOTED, word) else word


def alternatives(token: str) -> list[Optional[Value]]:
    """The values that the token after an option's name stands for."""
    if re.fullmatch(QUOTED, token):
        return [(unquote(token),)]
    if token[0] == "{" and token[-1] == "}":
        words = re.findall(rf"((?:{QUOTED}|[^&])*)&", token[1:-1] + "&")
        return [(unquote(word),) if word else None for word in map(str.strip, words)]
    if token[0] in "\"'":
        raise InputError(f"the quote before {token[1:]} is not closed")
    if re.search(r"[{}&]", token):
        raise InputError(f"cannot read {token}: write alternatives on one line as {{a & b}}, or quote the value")
    return [(token,)]


def tokens_of(line: str) -> list[str]:
    return [] if line.lstrip()[:1] in "%!" else [token for token in TOKEN.findall(line) if token[0] != "#"]


def parse_line(line: str) -> Iterator[tuple[str, list[Optional[Value]]]]:
    """The options on one line, each with its alternatives."""
    tokens = tokens_of(line)
    if any("\ufffd" in token for token in tokens):
        raise InputError("this line is not UTF-8; save the file as UTF-8")
    while tokens:
        name = tokens.pop(0)
        if not NAME.match(name):
            raise InputError(f"expected an option such as -pc_type, found {name}; "
                             "quote a value with spaces, write alternatives as {a & b}, and start comments with #")
        if re.search(r"[{}&=,;]", name):
            raise InputError(f"{name} is no option's name; put a space before the value")
        yield name, alternatives(tokens.pop(0)) if tokens and not NAME.match(tokens[0]) else [()]


def identity(name: str) -> str:
    """Equal for two spellings of one option. PETSc ignores case, but a script tells --Re from --re and -N from -n."""
    return name if name.startswith("--") or len(name) == 2 else name.lower()


def prefixed(name: str, prefixes: Sequence[str]) -> str:
    return name if name.startswith("--") else "-" + "".join(prefixes) + name[1:]


def mention(options: Options, name: str, values: list[Optional[Value]]) -> None:
    """The last mention counts, with its spelling and at its place."""
    for earlier in [other for other in options if identity(other) == identity(name)]:
        del options[earlier]
    options[name] = values


def read_options(path: Path, included: list[Path], parents: Sequence[Path] = (), outer_prefix: str = "") -> Options:
    """As in PETSc, -options_file and -prefix_push take effect where they are. Adds each file to included."""
    if path.resolve() in parents:
        raise InputError(f"{path} includes itself")
    included.append(path)
    options: Options = {}
    prefixes = [outer_prefix]
    for number, line in enumerate(read_lines(path), 1):
        try:
            for name, values in parse_line(line):
                only = "".join(values[0] or ()) if len(values) == 1 else ""
                if name.lower() == "-options_file" and only:
                    inner = read_options(Path(only), included, [*parents, path.resolve()], "".join(prefixes))
                    for item in inner.items():
                        mention(options, *item)
                elif name.lower() == "-prefix_push" and only:
                    prefixes.append(only)
                elif name.lower() == "-prefix_pop" and len(prefixes) > 1:
                    prefixes.pop()
                else:
                    mention(options, prefixed(name, prefixes), values)
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
    return options


# ---- Options that the program reads by itself. Their faults are for the program to report. ----

def words_of(options: Iterable[Option]) -> list[str]:
    return [word for name, value in options for word in (name, *value)]


def options_among(words: Sequence[str]) -> list[Option]:
    """The options on a command line, as they are written."""
    options: list[Option] = []
    for k, word in enumerate(words):
        if NAME.match(word):
            name, equals, value = word.partition("=")
            following = tuple(after for after in words[k + 1:k + 2] if not NAME.match(after))
            options.append((name, (value,) if equals else following))
    return options


def in_effect(options: Iterable[Option], included: list[Path], parents: Sequence[Path] = (),
              outer_prefix: str = "") -> Iterator[Option]:
    """The options with their prefixes, and each -options_file replaced by what it holds. Adds each file to included."""
    prefixes = [outer_prefix]
    for name, value in options:
        if name.lower() == "-options_file" and value:
            path = Path(value[0])
            included.append(path)
            if os.path.isfile(path) and path.resolve() not in parents:  # reading a pipe would empty it
                with contextlib.suppress(InputError):
                    inner = options_among([unquote(word) for line in read_lines(path) for word in tokens_of(line)])
                    yield from in_effect(inner, included, [*parents, path.resolve()], "".join(prefixes))
        elif name.lower() == "-prefix_push" and value:
            prefixes.append(value[0])
        elif name.lower() == "-prefix_pop" and len(prefixes) > 1:
            prefixes.pop()
        else:
            yield prefixed(name, prefixes), value


def ambient_options(command: Sequence[str]) -> list[Option]:
    """What PETSc reads before the command line."""
    files = [] if "-skip_petscrc" in command else [os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc"]
    words = re.findall(rf"{QUOTED}|\S+", os.environ.get("PETSC_OPTIONS", ""))
    return [*(("-options_file", (file,)) for file in files), *options_among([unquote(word) for word in words])]
