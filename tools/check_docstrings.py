"""Check the docstring of every public object with numpydoc, and exit with status 1 if any fails."""

import inspect
import sys
from collections.abc import Iterator
from typing import Any

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate
from public_api import PROPERTIES, is_only_returned, public_members, public_objects

# The checks that ask for content, or for a form without which content is lost on the site.
CHECKS = {
    *("GL06", "GL08"),  # a docstring, with known sections only
    *("SS01", "SS06"),  # a summary of one line
    *("PR01", "PR02", "PR03"),  # the parameters of the signature, in its order
    *("PR04", "PR07", "PR10"),  # each with a type and a description
    *("RT01", "RT03", "YD01"),  # the result, with a description
}


def problems(obj: Any) -> list[str]:
    """What the docstring of a module, class, function or property lacks."""
    if isinstance(obj, PROPERTIES):  # read as an attribute, so the summary describes the result
        getter = obj.fget if isinstance(obj, property) else obj.func
        return [problem for problem in problems(getter) if not problem.startswith("RT01")]
    if inspect.isclass(obj) and (obj.__doc__ or "").startswith(f"{obj.__name__}("):
        return ["GL08 The object has only the docstring that dataclasses writes"]
    try:
        doc = get_doc_object(inspect.unwrap(obj))
        errors = validate(doc)["errors"]
    except ValueError as error:
        return [f"The docstring cannot be parsed: {error}"]
    if is_only_returned(obj) and doc["Attributes"] and not doc["Parameters"]:
        errors = [error for error in errors if error[0] != "PR01"]
    return [f"{code} {message}" for code, message in errors if code in CHECKS]


def documented_objects() -> Iterator[tuple[str, Any]]:
    """The public objects that have docstrings of their own, and their members."""
    for name, obj in public_objects().items():
        if inspect.isclass(obj) or inspect.isroutine(obj) or inspect.ismodule(obj):
            yield name, obj
        if inspect.isclass(obj):
            for attribute, (owner, member) in public_members(obj).items():
                yield f"{owner.__module__}.{owner.__name__}.{attribute}", member


def main() -> int:
    objects = dict(documented_objects())
    failures = {name: found for name, obj in objects.items() if (found := problems(obj))}
    for name, found in failures.items():
        print(*(f"{name}: {problem}" for problem in found), sep="\n")
    print(f"{len(objects) - len(failures)} of {len(objects)} public docstrings pass")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
