"""Lists the benchmarks, or runs one: python -m bench [NAME [its arguments]]"""

import ast
import re
import runpy
import sys
from pathlib import Path

FOLDERS = "accuracy", "speed"


def scripts():
    """The module of each benchmark, and the first sentence of its description, by name."""
    found = {}
    for folder in FOLDERS:
        for path in sorted((Path(__file__).parent / folder).glob("*.py")):
            text = path.read_text(encoding="utf-8")
            if '__name__ == "__main__"' in text:
                about = re.split(r": python|\.\s|\.$", ast.get_docstring(ast.parse(text)))[0]
                found[path.stem] = folder, " ".join(about.split())
    return found


def main():
    known = scripts()
    if len(sys.argv) == 1:
        for name, (folder, about) in known.items():
            print(f"{folder:9} {name:14} {about}")
    elif (name := sys.argv.pop(1)) in known:
        runpy.run_module(f"bench.{known[name][0]}.{name}", run_name="__main__", alter_sys=True)
    else:
        sys.exit(f"NAME must be one of {', '.join(known)}, got {name!r}")


main()
