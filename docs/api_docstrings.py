"""A Griffe extension, by which the API page shows the same text as `help()`.

mkdocstrings reads the source, whose docstrings lack the arguments that `shared_arguments` adds.
"""

import inspect
import pkgutil
import re
from typing import Any

import griffe


class AsInHelp(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if any(str(decorator.value) == "shared_arguments" for decorator in cls.decorators):
            imported = pkgutil.resolve_name(cls.path)
            for name, member in cls.members.items():
                if member.is_function and member.docstring:
                    member.docstring.value = inspect.getdoc(getattr(imported, name))

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Griffe sets `>>>` lines as code only under the plural heading."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
