"""A file with several variables is kept as a *skeleton*: all of it but the samples of the large ones."""

from collections.abc import Mapping, Sequence

from volcodec.formats.scans import Workspace

MAX_SKELETON_BYTES = 8 << 20


def small_ones(sizes: Mapping[str, int], workspace: Workspace, also_lost: Sequence[str] = ()) -> set[str]:
    """The other variables that fit in a skeleton, smallest first. The user is told of the rest."""
    small, total = set(), 0
    for name in sorted(sizes, key=sizes.__getitem__):
        if (total := total + sizes[name]) <= MAX_SKELETON_BYTES:
            small.add(name)
    if lost := [*(name for name in sizes if name not in small), *also_lost]:
        workspace.note(f"not kept: the variables {', '.join(lost)}; compress each with --variable")
    return small
