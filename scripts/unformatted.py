"""Lists the Rust code that rustfmt leaves alone in silence.

When one line of a statement cannot be made to fit, often because of a long string, rustfmt keeps
the whole statement as it was typed and `cargo fmt --check` passes. To find such places, this
doubles every space in the code, formats the result, and reports the lines that did not come back.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from difflib import SequenceMatcher
from pathlib import Path

TOKEN = re.compile(
    r"""
      (?P<text>//[^\n]*                             # a comment
        | \b[bc]?r(?P<fence>\#*)".*?"(?P=fence)     # a raw string
        | "(?:\\.|[^"\\])*"                         # a string
        | '(?:\\[^']+|\\'|[^'\\])')                 # a character
    | (?P<verbatim>\bmacro_rules!\ \w+\ | \b\w+!(?=\ ?[(\[{]) | \#!?(?=\[))
    | (?P<open>[(\[{])
    | (?P<close>[)\]}])
    | (?P<space>\ +)
    """,
    re.VERBOSE | re.DOTALL,
)
WIDE_LINE = re.compile(r"(?<=\n).{80,}?(?=\n|\"#*\Z)")
SKIP = re.compile(r"^#\[rustfmt::skip\]\n.*?^[\]}];?\n", re.MULTILINE | re.DOTALL)


def with_doubled_spaces(source: str) -> str:
    """Macros and attributes keep their spaces, because rustfmt need not understand them."""
    depth = 0
    verbatim_at: int | None = None

    def replace(token: re.Match[str]) -> str:
        nonlocal depth, verbatim_at
        if token["verbatim"] and verbatim_at is None:
            verbatim_at = depth
        elif token["open"]:
            depth += 1
        elif token["close"]:
            depth -= 1
            if depth == verbatim_at:
                verbatim_at = None
        elif token["space"] and verbatim_at is None:
            follows_code = source[token.start() - 1] != "\n"
            if follows_code and not source.startswith("//", token.end()):
                return token[0] * 2
        return token[0]

    return TOKEN.sub(replace, source)


def formatted(sources: list[str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.rs") for number in range(len(sources))]
        for file, source in zip(files, sources, strict=True):
            file.write_text(source)
        options = ["--edition", "2024", "--config", "skip_children=true"]
        subprocess.run(["rustfmt", *options, *files], check=True)
        return [file.read_text() for file in files]


def with_narrow_tables(source: str) -> str:
    """A string of several lines, such as a test's table of statements, may be as wide as it likes.

    Cutting its lines lets rustfmt judge the code around it.
    """

    def cut(token: re.Match[str]) -> str:
        return WIDE_LINE.sub("x", token[0]) if token["text"] else token[0]

    return TOKEN.sub(cut, source)


def misshapen_lines(sources: list[str]) -> list[set[int]]:
    """For each source, the numbers of the lines that rustfmt does not restore."""

    def changed(source: str, result: str) -> Iterator[int]:
        matcher = SequenceMatcher(None, source.splitlines(), result.splitlines(), autojunk=False)
        for tag, start, end, _, _ in matcher.get_opcodes():
            if tag != "equal":
                yield from range(start + 1, max(end, start + 1) + 1)

    results = formatted([with_doubled_spaces(source) for source in sources])
    return [
        set() if source == result else set(changed(source, result))
        for source, result in zip(sources, results, strict=True)
    ]


def main(paths: list[str]) -> int:
    # An item that asks to be skipped becomes comments, so that line numbers stay true.
    sources = [
        SKIP.sub(lambda item: "//\n" * item[0].count("\n"), Path(path).read_text())
        for path in paths
    ]
    as_typed = misshapen_lines(sources)
    narrowed = misshapen_lines([with_narrow_tables(source) for source in sources])
    faults = [first & second for first, second in zip(as_typed, narrowed, strict=True)]
    for path, lines in zip(paths, faults, strict=True):
        for number in sorted(number for number in lines if number - 1 not in lines):
            print(f"{path}:{number}: rustfmt gives up here; break a long string or line")
    return 1 if any(faults) else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
