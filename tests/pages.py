"""The code on a page of the manual, and the output that the page shows for it."""

import itertools
import re

FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *```", re.MULTILINE)


def script(text, language="python"):
    """The Python blocks of a page as one program, each line where it is on the page.

    Blocks that need the extra `frameworks` are marked `py`, so that only its tests run them.
    """
    lines = [""] * (text.count("\n") + 1)
    for block in FENCE.finditer(text):
        if block["language"] == language:
            first = text.count("\n", 0, block.start("code"))
            for number, line in enumerate(block["code"].splitlines(), first):
                lines[number] = line.removeprefix(block["indent"])
    return "\n".join(lines)


def outputs(text, language="python"):
    """The text blocks that follow a block of code with no prose between them."""
    return [
        block["code"]
        for code, block in itertools.pairwise(FENCE.finditer(text))
        if (code["language"], block["language"]) == (language, "text")
        and text[code.end() : block.start()].isspace()
    ]
