"""python -m benchmarks [--quick] [SECTION ...]: measures, and rewrites those sections of docs/benchmarks.md."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks.report import SECTIONS

HEAD = """# Benchmarks

`make bench` writes this page. [Performance](performance.md) says how the figures are measured.
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes: checks that all runs and agrees, and keeps nothing"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if arguments.quick else Path(__file__).parent.parent / "docs"
        page = folder / "benchmarks.md"
        for name in arguments.sections or SECTIONS:
            text = "\n" + "\n\n".join(SECTIONS[name](folder, quick=arguments.quick)) + "\n"
            print(f"{name}: ran, and the answers agree" if arguments.quick else text, flush=True)
            _, *parts = re.split(r"\n## (.*)\n", page.read_text("utf-8") if page.exists() else "")
            sections = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: text}
            page.write_text(
                HEAD + "".join(f"\n## {key}\n{sections[key]}" for key in SECTIONS if key in sections), "utf-8"
            )


if __name__ == "__main__":
    main()
