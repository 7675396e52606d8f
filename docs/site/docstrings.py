"""Turn the sections of the library's docstrings into reStructuredText.

They look like NumPy's, but an entry is "names : meaning", where NumPy's parsers expect a type.
"""

import re

_ENTRY = re.compile(r"(\*{0,2}\w+(?:, \w+)*) : (.*)")


def _rewrite(app, kind, name, value, options, lines):
    rewritten = []
    for line in lines:
        if re.fullmatch("-{3,}", line):
            heading = rewritten.pop()
            rewritten += [f".. rubric:: {heading}", ""]
        elif entry := _ENTRY.fullmatch(line):
            names, meaning = entry.groups()
            # The marker is as wide as the indentation of an entry's later lines.
            rewritten.append(f"-   `{names}`: {meaning}")
        else:
            rewritten.append(line)
    lines[:] = rewritten


def setup(app):
    app.connect("autodoc-process-docstring", _rewrite)
