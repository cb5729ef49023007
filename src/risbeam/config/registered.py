"""A choice in its config group for each registered model, method and scenario that has no YAML."""

from collections.abc import Iterator
from typing import Any

from risbeam.extensions import registry

# Groups whose choices a plugin can add to.
REGISTERED_GROUPS = ("model", "method", "system")


def registered_choices() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each with its group and name."""
    if not registry.entries:
        return  # Without loading PyTorch, which `status` and tab completion do not need.
    from risbeam.keys.placement import nested
    from risbeam.networks.user_network import USER_MODELS
    from risbeam.physics.link import Link
    from risbeam.physics.scenarios.registered import SCENARIOS
    from risbeam.solvers.registry import SOLVERS

    link = nested(Link().config())["system"]
    for table in (USER_MODELS, SOLVERS, SCENARIOS):
        shared = link if table is SCENARIOS else {}
        for name in filter(registry.is_file_name, table.registered()):
            yield table.key, name, {"name": name, **shared, **table.config(name)}
