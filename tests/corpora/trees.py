"""Small folder trees for the tests."""

REMASC_CORE = "  11,  1,  2,  1, -1,  1, -1, -1,3.0e+00\n  12,  2,  2,  2, 13,  1, -1,  4,3.0e+00\n"
REMASC_EVAL = "  21,  3,  0,  4,  0,  3,  5,  1,1.5e+00\r\n"


def make(root, files):
    """Write `files`, a mapping from relative path to text, or a list of paths of fake audio."""
    for name in files:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        text = files[name] if isinstance(files, dict) else "x" * 1000
        (root / name).write_text(text, encoding="utf-8", newline="")
    return root
