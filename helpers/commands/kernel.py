"""Start Jupyter kernels the same way for builds and for sweeps."""

import os
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

# A Unix socket's path may have about a hundred characters.
_LONGEST_FOLDER = 70


def kernel_manager_class(folder: Path, variables: Mapping[str, str]) -> type[AsyncKernelManager]:
    """A manager whose kernel is this interpreter, working in `folder` with these variables."""
    # A terminal's choice of backend would leave the figures out of the notebook.
    environment = {name: value for name, value in variables.items() if name != "MPLBACKEND"}
    environment["TQDM_DISABLE"] = "1"

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, a user's own kernel called "python3" is not found.
            options["kernel_spec_manager"] = KernelSpecManager(kernel_dirs=[])
            # Kernels that start together can race for a TCP port, but not for a socket file.
            if os.name == "posix" and len(sockets := tempfile.gettempdir()) < _LONGEST_FOLDER:
                options |= {"transport": "ipc", "ip": f"{sockets}/kernel-{uuid.uuid4().hex[:12]}"}
            super().__init__(**options)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"cwd": str(folder), "env": environment})

    return Manager
