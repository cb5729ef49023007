"""A choice in its config group for each piece of registered code that has no YAML."""

from collections.abc import Iterator
from typing import Any

from risbeam.errors import InputError
from risbeam.extensions import registry
from risbeam.extensions.identity import look_at_notebook

# Groups whose choices a plugin can add to.
REGISTERED_GROUPS = ("model", "method", "system", "surface", "csi")


def registered_choices() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each with its group and name."""
    if not registry.entries:
        return  # Without loading PyTorch, which `status` and tab completion do not need.
    from risbeam.keys.placement import nested
    from risbeam.networks.user_network import USER_MODELS
    from risbeam.physics.csi import CSI_MODELS
    from risbeam.physics.link import LAYOUT_KEYS, Link
    from risbeam.physics.scenarios.registered import SCENARIOS
    from risbeam.physics.surfaces import SURFACES
    from risbeam.solvers.registry import SOLVERS

    look_at_notebook()
    shared_keys: dict[registry.Registry, dict[str, Any]] = {
        USER_MODELS: {},
        SOLVERS: {},
        SCENARIOS: nested(Link().config())["system"] | {k: getattr(Link, k) for k in LAYOUT_KEYS},
        SURFACES: {"group": [1, 1]},
        CSI_MODELS: {"eta": 0.0, "draws": 8},
    }
    for table, shared in shared_keys.items():
        for name in filter(registry.is_file_name, table.registered()):
            options = table.config(name)
            if table is not SCENARIOS and (taken := options.keys() & shared.keys()):
                raise InputError(f"{table.key}={name}: the option name {min(taken)} is risbeam's")
            yield table.key, name, {"name": name, **shared, **options}
