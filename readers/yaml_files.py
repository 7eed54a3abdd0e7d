"""YAML as people write it, with errors that name the line."""

from pathlib import Path
from typing import Any

import yaml

from ..core.errors import CdromError
from .text import read_text


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and keeps a key such as `On` or `1` as the text it is."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key '{key.value}' appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(read_text(path).replace("\xa0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
        raise CdromError(f"{path}{line}: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise CdromError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise CdromError(f"{path} should hold a mapping of keys to values")
    return content
