"""What the fork server of tests/running.py imports once."""

from importlib import import_module

from risbeam.store.databases import set_mlflow_defaults

set_mlflow_defaults()
for module in (
    "risbeam.cli.summary",
    "risbeam.launch.running.launchers",
    "risbeam.training.fit",
    "risbeam.training.quantizer_picture",
    "mlflow.store.tracking.sqlalchemy_store",
    "torch._dynamo",
):
    import_module(module)
