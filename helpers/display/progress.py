"""The progress bar that slow estimators show."""

import sys

from tqdm import tqdm


def progress_bar(shown: bool, title: str, total: int | None = None, unit: str = "step") -> tqdm:
    """A bar that appears after a second and erases itself. ``TQDM_DISABLE=1`` hides every one."""
    # Jupyter would show standard error as a warning.
    file = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    if not shown:
        return tqdm(disable=True)
    return tqdm(desc=title, total=total, unit=f" {unit}", file=file, leave=False, delay=1)
