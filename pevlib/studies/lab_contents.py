"""Hands JupyterLab each notebook so that opening it does not count as a change.

JupyterLab writes the kernel's description into a notebook's metadata, and marks the notebook as modified if that
differs from what it read. The description holds Python's exact version, so no file can be right for everyone.
"""

from contextlib import suppress
from typing import Any

from ipykernel.ipkernel import IPythonKernel
from jupyter_client.kernelspec import NoSuchKernel
from jupyter_server.services.contents.largefilemanager import AsyncLargeFileManager
from jupyter_server.utils import ensure_async


class Contents(AsyncLargeFileManager):
    """Jupyter's usual access to files. Reading a notebook describes this Python's kernel in it, in memory only."""

    async def get(self, path: str, *arguments: Any, **options: Any) -> dict[str, Any]:
        model = await super().get(path, *arguments, **options)
        match model:
            case {
                "type": "notebook",
                "content": {"metadata": {"kernelspec": {"name": "python3"}} as metadata},
            }:
                server: Any = self.parent
                with suppress(NoSuchKernel):
                    spec = await ensure_async(server.kernel_spec_manager.get_kernel_spec("python3"))
                    metadata["kernelspec"].update(display_name=spec.display_name, language=spec.language)
                    metadata["language_info"] = IPythonKernel.language_info
        return model
