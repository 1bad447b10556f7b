"""The mark on a value that `catalog init` invented: a comment that repeats it, and so lapses when it is changed."""

import re

_STILL_MADE_UP = re.compile(r'^[ \t]*([^#=\n]+?)[ \t]*=[ \t]*"?([^"#\n]+?)"?[ \t]*# made up: \2[ \t]*$', re.MULTILINE)


def marked(line: str, value: object) -> str:
    return f"{line}  # made up: {value}"


def made_up_warning(text: str) -> str | None:
    found = list(_STILL_MADE_UP.finditer(text)) if "# made up: " in text else []
    if not found:
        return None
    keys = dict.fromkeys(each[1].partition(".")[0] for each in found)
    line = text.count("\n", 0, found[0].start()) + 1
    return (
        f"{len(found):,} {'value is' if len(found) == 1 else 'values are'} still made up, from line {line} on "
        f"({', '.join(keys)}): a bill means little until they are replaced; to accept one, delete its comment"
    )
